import { type ConsulSettings, consulSettings } from "../../registry/consul/settings.js";
import { agentOf, connectionWarnings, withVariables } from "../agent-flags.js";
import type { TemplateFlags } from "./flags.js";

/** The flags that name something for TLS, with the variables that Consul's clients read for the same. */
const TLS_FLAGS = {
  "consul-ssl-ca-cert": "CONSUL_CACERT",
  "consul-ssl-ca-path": "CONSUL_CAPATH",
  "consul-ssl-cert": "CONSUL_CLIENT_CERT",
  "consul-ssl-key": "CONSUL_CLIENT_KEY",
  "consul-ssl-server-name": "CONSUL_TLS_SERVER_NAME",
} as const;

interface AgentConnection {
  readonly settings: ConsulSettings;
  /** For commands, in which Consul's own tools then reach the same agent in the same way. */
  readonly env: NodeJS.ProcessEnv;
  readonly warnings: readonly string[];
}

/** How to reach the agent, by the flags and by the variables that consul-template reads. */
export function connectionOf(flags: TemplateFlags, inherited: NodeJS.ProcessEnv): AgentConnection {
  const agent = agentOf({
    ...flags,
    "consul-addr": flags["consul-addr"] || flags.consul,
    token: flags["consul-token"] || flags.token,
  });
  const tlsFlags = (Object.keys(TLS_FLAGS) as (keyof typeof TLS_FLAGS)[]).filter((name) => flags[name]);
  // As in consul-template, whoever names a certificate gets TLS, unless the address says otherwise.
  const impliesTls =
    tlsFlags.length > 0 && !/^http:/i.test(agent.address ?? inherited.CONSUL_HTTP_ADDR ?? "");
  const env = withVariables(inherited, {
    ...Object.fromEntries(tlsFlags.map((name) => [TLS_FLAGS[name], flags[name]])),
    CONSUL_HTTP_AUTH: flags["consul-auth"],
    CONSUL_HTTP_SSL: (flags["consul-ssl"] ?? (impliesTls || undefined))?.toString(),
    CONSUL_HTTP_SSL_VERIFY: flags["consul-ssl-verify"]?.toString(),
    // consul-template has names of its own for these two, and prefers them.
    CONSUL_HTTP_TOKEN: agent.token ?? inherited.CONSUL_TOKEN,
    CONSUL_HTTP_TOKEN_FILE: flags["consul-token-file"] || inherited.CONSUL_TOKEN_FILE,
  });
  const settings = consulSettings(undefined, env, agent);
  if (agent.address) env.CONSUL_HTTP_ADDR = agent.address;

  const needTls: string[] = [...tlsFlags];
  if (flags["consul-ssl"]) needTls.push("consul-ssl");
  if (flags["consul-ssl-verify"] !== undefined) needTls.push("consul-ssl-verify");
  return { settings, env, warnings: connectionWarnings(settings, env, needTls) };
}

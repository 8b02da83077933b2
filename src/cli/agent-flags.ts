import type { ConsulSettings } from "../registry/consul/settings.js";
import type { Registry } from "../registry/port.js";
import { isLoopback } from "../util/request-guard.js";
import { type Flag, type FlagValues, printWarning, text, UsageError } from "./flags.js";

/** For every command that speaks to Consul or the embedded registry. */
export const AGENT_FLAGS = {
  "consul-addr": text(
    "ADDRESS",
    "the agent, as host:port or a URL (default: CONSUL_HTTP_ADDR, or 127.0.0.1:8500)",
    undefined,
  ),
  "http-addr": text("ADDRESS", "the same as -consul-addr", undefined),
  token: text("TOKEN", "the ACL token (default: CONSUL_HTTP_TOKEN)", undefined),
};

type AgentFlags = FlagValues<typeof AGENT_FLAGS>;

export function agentOf(flags: AgentFlags): { address: string | undefined; token: string | undefined } {
  const { "consul-addr": address, "http-addr": alias, token } = flags;
  if (address && alias && address !== alias) {
    throw new UsageError("-consul-addr and -http-addr name different agents; give one of them");
  }
  return { address: address || alias || undefined, token: token || undefined };
}

/** An environment in which the given variables, where they are not empty, replace the inherited ones. */
export function withVariables(inherited: NodeJS.ProcessEnv, given: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const env = { ...inherited, ...Object.fromEntries(Object.entries(given).filter(([, value]) => value)) };
  // A file of authorities wins over a folder, but a flag must win over the environment.
  if (given.CONSUL_CAPATH && !given.CONSUL_CACERT) delete env.CONSUL_CACERT;
  return env;
}

/** The variable by which Consul's own tools would send these requests through a proxy, if there is one. */
function proxyVariable({ target, tls }: ConsulSettings, env: NodeJS.ProcessEnv): string | undefined {
  if (!("host" in target) || isLoopback(target.host)) return undefined;
  const exceptions = (env.NO_PROXY || env.no_proxy || "").split(",").map((entry) => entry.trim());
  // Address ranges are not matched here, so any range counts as an exemption.
  const isExcepted = (entry: string): boolean =>
    entry.includes("/") || target.host.endsWith(entry.replace(/^\*|:\d+$/g, ""));
  if (exceptions.filter(Boolean).some(isExcepted)) return undefined;
  return (tls ? ["HTTPS_PROXY", "https_proxy"] : ["HTTP_PROXY", "http_proxy"]).find((name) => env[name]);
}

/** Names what was given for the connection and has no effect. `needTls` are the given flags that only TLS uses. */
export function connectionWarnings(
  settings: ConsulSettings,
  env: NodeJS.ProcessEnv,
  needTls: readonly string[],
): string[] {
  const warnings = (settings.tls ? [] : needTls).map(
    (name) =>
      `-${name} has no effect, and the traffic to ${settings.url} is cleartext; give an https:// address`,
  );
  if (env.CONSUL_TOKEN && !settings.token) {
    warnings.push("CONSUL_TOKEN is read by the template command only; set CONSUL_HTTP_TOKEN");
  }
  const proxy = proxyVariable(settings, env);
  if (proxy)
    warnings.push(`${proxy} is not supported, so ${settings.url} is reached directly; list it in NO_PROXY`);
  return warnings;
}

/** The further flags of the `consul` program, each of which stands for one of its variables. */
const VARIABLES = {
  "token-file": "CONSUL_HTTP_TOKEN_FILE",
  "ca-file": "CONSUL_CACERT",
  "ca-path": "CONSUL_CAPATH",
  "client-cert": "CONSUL_CLIENT_CERT",
  "client-key": "CONSUL_CLIENT_KEY",
  "tls-server-name": "CONSUL_TLS_SERVER_NAME",
  namespace: "CONSUL_NAMESPACE",
  partition: "CONSUL_PARTITION",
} as const;

type AgentFlagName = keyof typeof VARIABLES;

const TLS_FLAGS: readonly AgentFlagName[] = [
  "ca-file",
  "ca-path",
  "client-cert",
  "client-key",
  "tls-server-name",
];

const variable = (name: AgentFlagName, placeholder: string, help: string): Flag<string | undefined> =>
  text(placeholder, `${help} (default: ${VARIABLES[name]})`, undefined);

/** For the commands that call `connect`. */
export const CONNECT_FLAGS = {
  ...AGENT_FLAGS,
  "token-file": variable("token-file", "FILE", "a file that holds the ACL token"),
  "ca-file": variable("ca-file", "FILE", "the authority to trust"),
  "ca-path": variable("ca-path", "DIR", "a folder of authorities to trust"),
  "client-cert": variable("client-cert", "FILE", "the client certificate"),
  "client-key": variable("client-key", "FILE", "its key"),
  "tls-server-name": variable("tls-server-name", "NAME", "the name in the agent's certificate"),
  namespace: variable("namespace", "NAME", "the namespace, in Consul Enterprise"),
  partition: variable("partition", "NAME", "the admin partition, in Consul Enterprise"),
};

export async function connect(flags: FlagValues<typeof CONNECT_FLAGS>): Promise<Registry> {
  const { ConsulClient } = await import("../registry/consul/client.js");
  const { consulSettings } = await import("../registry/consul/settings.js");
  const given = Object.entries(VARIABLES).map(([name, variable]) => [variable, flags[name as AgentFlagName]]);
  const env = withVariables(process.env, Object.fromEntries(given));
  const settings = consulSettings(undefined, env, agentOf(flags));
  const warnings = connectionWarnings(
    settings,
    env,
    TLS_FLAGS.filter((name) => flags[name]),
  );
  if (flags.token && flags["token-file"])
    warnings.push("-token-file has no effect beside -token; give one of them");
  if (flags["ca-file"] && flags["ca-path"])
    warnings.push("-ca-path has no effect beside -ca-file; give one of them");
  for (const warning of warnings) printWarning(warning);
  return new ConsulClient(settings);
}

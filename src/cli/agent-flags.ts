import type { Registry } from "../registry/port.js";
import { type FlagValues, text, UsageError } from "./flags.js";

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

export async function connect(flags: AgentFlags): Promise<Registry> {
  const { ConsulClient } = await import("../registry/consul/client.js");
  const { consulSettings } = await import("../registry/consul/settings.js");
  return new ConsulClient(consulSettings(undefined, process.env, agentOf(flags)));
}

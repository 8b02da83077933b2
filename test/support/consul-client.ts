import { onTestFinished } from "vitest";
import { ConsulClient } from "../../src/registry/consul/client.js";
import { consulSettings } from "../../src/registry/consul/settings.js";
import type { TransportLimits } from "../../src/registry/consul/transport.js";
import { type Script, startRegistryProxy } from "./registry-proxy.js";

/** A client for one test. */
export function clientOf(
  address: string,
  env: Record<string, string> = {},
  limits: Partial<TransportLimits> = {},
) {
  const client = new ConsulClient(consulSettings(undefined, { CONSUL_HTTP_ADDR: address, ...env }), limits);
  onTestFinished(() => client.close());
  return client;
}

/** A client of an agent that does what `script` says. */
export async function scripted(
  script: Script,
  env: Record<string, string> = {},
  limits: Partial<TransportLimits> = {},
) {
  const agent = await startRegistryProxy();
  agent.script("/", script);
  return { agent, client: clientOf(agent.url, env, limits) };
}

export function answering(status: number, body: string, headers: Record<string, string> = {}): Script {
  return (_request, response) => response.writeHead(status, headers).end(body);
}

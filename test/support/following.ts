import type { CheckStatus } from "../../src/registry/model.js";
import { startBackend } from "./backend.js";
import { type GatewayOptions, startGateway } from "./gateway.js";

export const consulAt = ({ port }: { port: number }) => ({ consul: { host: "127.0.0.1", port } });

/** A gateway that reads the KV base `gw` of the registry on this port. */
export function followRegistry(
  registry: { port: number },
  config: object = {},
  options: GatewayOptions = {},
) {
  const args = ["-consul-base=gw", ...(options.args ?? [])];
  return startGateway({ ...consulAt(registry), ...config }, { ...options, args });
}

/** A backend that answers with its name. */
export const startNamed = (name: string) => startBackend((_request, response) => response.end(name));

/** The body of a 200, or else the status. */
export async function ask(url: string) {
  const response = await fetch(url, { headers: { connection: "close" } });
  const body = await response.text();
  return response.status === 200 ? body : response.status;
}

/** How often each answer came. */
export async function tally(url: string, requests = 12) {
  const counts: Record<string, number> = {};
  for (let sent = 0; sent < requests; sent++) {
    const answer = await ask(url);
    counts[answer] = (counts[answer] ?? 0) + 1;
  }
  return counts;
}

export const occurrences = (text: string, part: string) => text.split(part).length - 1;

/** One entry of a health answer, for what a registry of one node cannot hold. */
export function healthEntry(service: object, node: object = {}, ...statuses: CheckStatus[]) {
  return {
    Node: { Node: "n1", Address: "127.0.0.1", Meta: null, ...node },
    Service: { ID: "web", Service: "web", Tags: ["gateway"], Address: "", Meta: null, ...service },
    Checks: statuses.map((Status, n) => ({
      Node: "n1",
      CheckID: `c${n}`,
      Name: "",
      ServiceID: "",
      ServiceName: "",
      Status,
    })),
  };
}

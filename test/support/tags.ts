import { request } from "node:http";
import { expect } from "vitest";
import type { Registration } from "../../src/registry/model.js";
import { answerTo } from "./answer.js";
import { type Echo, echo, startBackend } from "./backend.js";
import { consulAt } from "./following.js";
import { type GatewayOptions, startGateway } from "./gateway.js";
import { startRegistry } from "./registry.js";

interface Asked {
  host?: string;
  method?: string;
  headers?: Record<string, string>;
  body?: string;
  /** Another listener's. */
  port?: number;
}

/**
 * A registry and a gateway that follows it, until the test ends. `config` holds `discovery`. One start serves many
 * cases: give each its own service and host.
 */
export async function startTagSite(config: object, options: GatewayOptions = {}) {
  const registry = await startRegistry();
  const gateway = await startGateway({ ...consulAt(registry), ...config }, options);
  const ports = new Map<string, number>();

  async function backendOf(id: string) {
    const { port } = await startBackend((incoming, response) => {
      response.setHeader("X-Instance", id);
      echo(incoming, response);
    });
    return port;
  }

  /** `instance` is the ID of the backend that answered, and `echo` the request that it got. */
  async function ask(path: string, { host, method, headers, body, port = gateway.port }: Asked = {}) {
    const all = { ...(host && { host }), ...headers };
    const sent = request({ host: "127.0.0.1", port, path, method, headers: all, agent: false });
    const answer = await answerTo(sent.end(body));
    const instance = answer.headers["x-instance"] as string | undefined;
    const isEcho = instance !== undefined && method !== "HEAD" && !answer.headers["content-encoding"];
    return { ...answer, instance, echo: isEcho ? (JSON.parse(String(answer.bytes)) as Echo) : undefined };
  }

  /** The ID of the instance that answers, or else the status. */
  async function who(path: string, asked?: Asked) {
    const { instance, status } = await ask(path, asked);
    return instance ?? status;
  }

  return {
    registry,
    gateway,
    ask,
    who,
    /** Registers an instance with a passing check and a backend of its own, or changes its tags. Its ID is `<service>-1`. */
    async register(service: string, tags: string[], more: Partial<Registration> = {}) {
      const id = more.ID ?? `${service}-1`;
      const port = more.Port ?? ports.get(id) ?? (await backendOf(id));
      ports.set(id, port);
      await registry.registerChecked({
        Name: service,
        ID: id,
        Address: "127.0.0.1",
        Port: port,
        Tags: tags,
        ...more,
      });
      return { id, port };
    },
    deregister: (id: string) => registry.registry.deregister(id),
    /** Waits until that instance, or that status, is what a request gets. */
    until: (expected: string | number, path: string, asked?: Asked) =>
      expect.poll(() => who(path, asked), { interval: 20 }).toBe(expected),
    reload: (next: object) => gateway.reload({ ...consulAt(registry), ...next }),
  };
}

export type TagSite = Awaited<ReturnType<typeof startTagSite>>;

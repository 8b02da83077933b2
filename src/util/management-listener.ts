import { Server as HttpServer, type ServerResponse } from "node:http";
import type { AddressInfo, Server, Socket } from "node:net";
import { descriptorLimit, reserveDescriptors } from "./descriptors.js";
import { type BoundListener, type ListenAddress, listen } from "./listen.js";
import type { Log } from "./log.js";
import { addOwnListener } from "./own-listeners.js";
import { type Refuse, refuser } from "./refusals.js";

/** Each listener may use its share of the process's file descriptors, up to `most` connections. */
const LISTENERS = {
  admin: { name: "-admin-port", share: 1 / 16, most: 512 },
  monitor: { name: "-monitor-port", share: 1 / 16, most: 128 },
  // Every blocking query of every client holds a connection.
  registry: { name: "registry.address", share: 1 / 4, most: 16_384 },
  dns: { name: "registry.dns_address", share: 1 / 16, most: 256 },
} as const;

/** Opens a port that carries no proxied traffic. File descriptors are reserved for it, and it uses only those. */
export async function listenForManagement(
  server: Server,
  endpoint: ListenAddress,
  kind: keyof typeof LISTENERS,
  log: Log,
): Promise<BoundListener> {
  const { name, share, most } = LISTENERS[kind];
  const max = Math.min(Math.ceil(descriptorLimit() * share), most);
  limitConnections(server, max, refuser(kind, log));
  const bound = await listen(server, endpoint, name, log);
  server.once("close", reserveDescriptors(max));
  addOwnListener(server, { name, address: bound.address, port: (server.address() as AddressInfo).port });
  return bound;
}

/**
 * Whether the client is waiting for our answer. One that is slow to send its request or to read the answer is not,
 * and may be disconnected.
 */
const isWaitingForUs = (response: ServerResponse | undefined): boolean =>
  response?.req.complete === true && !response.writableEnded;

/**
 * At the limit, the connection that has gone longest without a request is closed to make room. So a client that
 * holds connections open cannot keep a health check out. A new connection is refused only while all the others are
 * waiting for an answer.
 */
function limitConnections(server: Server, max: number, refuse: Refuse): void {
  /** Each connection with the response to its latest request, the least recently used first. */
  const open = new Map<Socket, ServerResponse | undefined>();
  const closeIdle = (): boolean => {
    for (const [socket, response] of open) {
      if (isWaitingForUs(response)) continue;
      socket.destroy();
      return open.delete(socket);
    }
    return false;
  };
  server.on("connection", (socket) => {
    if (open.size >= max && !closeIdle()) return refuse(socket, `all of its ${max} connections are in use`);
    open.set(socket, undefined);
    socket.once("close", () => open.delete(socket));
  });
  if (!(server instanceof HttpServer)) return;
  server.on("request", ({ socket }, response) => {
    if (open.delete(socket)) open.set(socket, response);
  });
}

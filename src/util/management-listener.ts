import { Server as HttpServer, type ServerResponse } from "node:http";
import type { AddressInfo, Server, Socket } from "node:net";
import { descriptorLimit, reserveDescriptors } from "./descriptors.js";
import { type BoundListener, type ListenAddress, listen } from "./listen.js";
import type { Log } from "./log.js";
import { addOwnListener } from "./own-listeners.js";
import { type Refuse, refuser } from "./refusals.js";

/** Each may hold its share of the process's file descriptors, but no more connections than `most`. */
const LISTENERS = {
  admin: { name: "-admin-port", share: 1 / 16, most: 512 },
  monitor: { name: "-monitor-port", share: 1 / 16, most: 128 },
  // Every blocking query of every client holds a connection.
  registry: { name: "registry.address", share: 1 / 4, most: 16_384 },
  dns: { name: "registry.dns_address", share: 1 / 16, most: 256 },
} as const;

/** Opens a port that carries no proxied traffic. It has descriptors of its own, and takes no others. */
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

/** A client that is slow to send its request, or to read the answer, has no claim to its connection. */
const isWaitingForUs = (response: ServerResponse | undefined): boolean =>
  response?.req.complete === true && !response.writableEnded;

/**
 * At the cap, the connection that has gone longest without a request gives way. So whoever holds connections open
 * does not keep a health check out. A new one is refused only while all are waiting for an answer.
 */
function limitConnections(server: Server, max: number, refuse: Refuse): void {
  /** With the answer to its latest request. A map keeps its order of insertion. */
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

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { type AddressInfo, createServer, isIPv6, type Socket } from "node:net";
import { pipeline } from "node:stream/promises";
import { cannotListen, type ListenAddress } from "../../../util/listen.js";
import { type Log, messageOf } from "../../../util/log.js";
import { listenForManagement } from "../../../util/management-listener.js";
import type { Registry } from "../../port.js";
import { MAX_QUERY_BYTES, respond } from "./respond.js";

/** The idle time counts from one complete query to the next, so a trickle of bytes cannot hold a connection open. */
const IDLE_MS = 10_000;

export interface DnsServer {
  readonly address: string;
  readonly port: number;
  close(): Promise<void>;
}

/** RFC 1035 §4.2.2: over TCP, each message follows its length in two bytes. */
async function converse(socket: Socket, registry: Registry, log: Log): Promise<void> {
  const idle = setTimeout(() => socket.destroy(), IDLE_MS);
  socket.once("close", () => clearTimeout(idle));
  async function* answers(): AsyncGenerator<Buffer> {
    let pending = Buffer.alloc(0);
    for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
      pending = Buffer.concat([pending, chunk as Buffer]);
      while (pending.length >= 2) {
        const size = pending.readUInt16BE(0);
        if (size > MAX_QUERY_BYTES) throw new Error(`a query is larger than ${MAX_QUERY_BYTES} bytes`);
        if (pending.length < 2 + size) break;
        const answer = await respond(registry, pending.subarray(2, 2 + size), "tcp", log);
        if (!answer) throw new Error("a message is not a query");
        pending = pending.subarray(2 + size);
        idle.refresh();
        yield Buffer.concat([Uint8Array.of(answer.length >> 8, answer.length & 0xff), answer]);
      }
    }
  }
  try {
    await pipeline(answers(), socket);
  } catch (error) {
    socket.destroy();
    log.debug(`registry: a DNS connection ended: ${messageOf(error)}`);
  }
}

/** Serves the `consul` domain on one port, over UDP and TCP. */
export async function serveDns(
  registry: Registry,
  endpoint: ListenAddress,
  log: Log,
  tries = 10,
): Promise<DnsServer> {
  const sockets = new Set<Socket>();
  const tcp = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    sockets.add(socket.once("close", () => sockets.delete(socket)));
    void converse(socket, registry, log);
  });
  await listenForManagement(tcp, endpoint, "dns", log);
  const { address, port } = tcp.address() as AddressInfo;

  const udp = createSocket(isIPv6(address) ? "udp6" : "udp4", async (message, peer) => {
    try {
      const answer = await respond(registry, message, "udp", log);
      if (answer) udp.send(answer, peer.port, peer.address);
    } catch (error) {
      log.debug(`registry: cannot answer a DNS query from ${peer.address}: ${messageOf(error)}`);
    }
  });
  const close = async (): Promise<void> => {
    for (const socket of sockets) socket.destroy();
    await Promise.all([once(tcp.close(), "close"), once(udp.close(), "close")]);
  };
  try {
    await once(udp.bind(port, address), "listening");
  } catch (error) {
    await close();
    // A port that was free for TCP may be taken for UDP.
    if (endpoint.port === 0 && tries > 1) return serveDns(registry, endpoint, log, tries - 1);
    throw cannotListen(endpoint, "registry.dns_address", error);
  }
  udp.on("error", (error) => log.warn(`registry: DNS over UDP: ${error.message}`));
  return { address, port, close };
}

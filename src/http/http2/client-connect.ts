import type { ClientHttp2Session } from "node:http2";
import { connect, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import type { Endpoint } from "../client.js";
import { LIMITS } from "../limits.js";
import { UNLIMITED_SESSION_MEMORY } from "./connection-buffers.js";
import { CONNECTION_WINDOW, STREAM_WINDOW } from "./receive-window.js";
import { deferTeardown } from "./streams.js";

const KEEP_ALIVE_MS = 60_000;

/** Opens a connection and begins a session on it. The socket reports every failure up to then. */
export function openSession(
  { address, port, tls, alpnOptional }: Endpoint,
  onSession: (session: ClientHttp2Session) => void,
): Socket {
  const plain = connect({ host: address, port, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS });
  if (!tls) return plain.once("connect", () => onSession(begin(plain)));
  const secure = connectTls({ ...tls, host: tls.host ?? address, socket: plain, ALPNProtocols: ["h2"] });
  return secure.once("secureConnect", () => {
    if (secure.alpnProtocol === "h2" || (alpnOptional && !secure.alpnProtocol)) onSession(begin(secure));
    else secure.destroy(new Error("it does not offer HTTP/2 by ALPN"));
  });
}

function begin(socket: Socket): ClientHttp2Session {
  // Loaded here, which spares its 10 ms to every process without such a backend.
  const http2 = process.getBuiltinModule("node:http2");
  // The URL is not used: each request names its own scheme and authority.
  const session = http2.connect("http://backend.invalid", {
    createConnection: () => socket,
    settings: { enablePush: false, initialWindowSize: STREAM_WINDOW, maxHeaderListSize: LIMITS.headSize },
    maxHeaderListPairs: LIMITS.fieldCount,
    // Above what a client may send, as stages add to it.
    maxSendHeaderBlockLength: 4 * LIMITS.headSize,
    maxSessionMemory: UNLIMITED_SESSION_MEMORY,
  });
  deferTeardown(session);
  session.once("remoteSettings", () => session.destroyed || session.setLocalWindowSize(CONNECTION_WINDOW));
  return session;
}

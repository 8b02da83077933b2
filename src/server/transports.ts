import type { Socket } from "node:net";
import type { ListenerSettings } from "../control/data-plane.js";
import type { Snapshot } from "../gateway/snapshot.js";
import { Http1Server } from "../http/http1/server.js";
import type { Http2Server } from "../http/http2/server.js";
import type { RequestHandler } from "../http/message.js";
import { hasKnownPeer } from "../http/semantics.js";
import { TlsTerminator } from "../http/tls/terminator.js";
import { type Log, messageOf } from "../util/log.js";

/** Speaks to clients: it takes a connection, and gives its requests to the handler. */
export class Transports {
  readonly #handler: RequestHandler;
  readonly #onError: (error: unknown) => void;
  readonly #http1: Http1Server;
  /** Loaded for the first client that speaks it. */
  #http2: Promise<Http2Server> | undefined;
  #tls: TlsTerminator | undefined;
  /** The open TLS connections, so that a drain also ends those whose handshake never finishes. */
  readonly #encrypted = new Set<Socket>();
  #ticketKeys: string | undefined;

  constructor(handler: RequestHandler, log: Log) {
    this.#handler = handler;
    this.#onError = (error) => log.error(`internal error: ${(error as Error)?.stack ?? messageOf(error)}`);
    this.#http1 = new Http1Server(handler, {
      onError: this.#onError,
      onHttp2: (socket, listener) => this.#acceptHttp2(socket, listener),
    });
  }

  /** When the `tls` section goes, its certificates stay for the connections that are on their way. */
  configure({ tls }: Snapshot): void {
    // The ticket keys change whenever the certificates do.
    if (!tls || tls.ticketKeys === this.#ticketKeys) return;
    this.#ticketKeys = tls.ticketKeys;
    this.#tls = new TlsTerminator(tls, (socket, listener) => {
      if (socket.alpnProtocol === "h2") this.#acceptHttp2(socket, listener);
      else this.#http1.accept(socket, listener);
    });
  }

  accept(socket: Socket, { name, tls }: ListenerSettings): void {
    if (!hasKnownPeer(socket)) socket.destroy();
    else if (!tls) {
      // It arrives paused. Data flows from the next tick on, when the server's listeners are in place.
      socket.resume();
      this.#http1.accept(socket, name);
    } else if (this.#tls) {
      this.#encrypted.add(socket.once("close", () => this.#encrypted.delete(socket)));
      this.#tls.accept(socket, name);
    } else socket.destroy();
  }

  async drain(): Promise<void> {
    const early = this.#http2?.then((server) => server.drain());
    await Promise.all([this.#http1.drain(), early]);
    // A connection may have turned out to speak HTTP/2 meanwhile.
    await (await this.#http2)?.drain();
    for (const socket of this.#encrypted) socket.destroy();
  }

  #acceptHttp2(socket: Socket, listener: string): void {
    socket.on("error", () => socket.destroy());
    this.#http2 ??= import("../http/http2/server.js").then(
      ({ Http2Server }) => new Http2Server(this.#handler, { onError: this.#onError }),
    );
    this.#http2
      .then((server) => server.accept(socket, listener))
      .catch((error) => {
        socket.destroy();
        this.#onError(error);
      });
  }
}

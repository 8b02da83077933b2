import type { Socket } from "node:net";
import type { Snapshot } from "../gateway/snapshot.js";
import { Http1Server } from "../http/http1/server.js";
import type { RequestHandler } from "../http/message.js";
import { type Log, messageOf } from "../util/log.js";

/** Speaks to clients: it takes a connection, and gives its requests to the handler. */
export class Transports {
  readonly #http1: Http1Server;

  constructor(handler: RequestHandler, log: Log) {
    const onError = (error: unknown): void =>
      log.error(`internal error: ${(error as Error)?.stack ?? messageOf(error)}`);
    this.#http1 = new Http1Server(handler, { onError });
  }

  configure(_snapshot: Snapshot): void {}

  /** `secure` is set for a connection to the TLS port. */
  accept(socket: Socket, _secure: boolean): void {
    // It arrives paused. Data flows from the next tick on, when the server's listeners are in place.
    socket.resume();
    this.#http1.accept(socket);
  }

  drain(): Promise<void> {
    return this.#http1.drain();
  }
}

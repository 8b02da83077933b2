import { createServer, type Server } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Bound, type Endpoint, listen } from "../util/listen.js";
import type { Log } from "../util/log.js";
import type { DataPlane } from "./data-plane.js";

const EMPTY_QUEUE_MS = 1000;

/** The port for proxied traffic. It belongs to the primary, and so stays open whatever becomes of workers. */
export class ProxyListener {
  readonly #server: Server;
  readonly #log: Log;
  #accepted = 0;

  constructor(dataPlane: DataPlane, log: Log) {
    this.#log = log;
    // Paused, since a byte read here would be lost to the worker that gets the connection.
    this.#server = createServer({ noDelay: true, allowHalfOpen: true, pauseOnConnect: true }, (socket) => {
      this.#accepted++;
      dataPlane.accept(socket);
    });
  }

  open(endpoint: Endpoint): Promise<Bound> {
    return listen(this.#server, endpoint, "-port", this.#log);
  }

  /** Closing resets the connections in the kernel's queue, so accept until a turn of the loop brings none. */
  async close(): Promise<void> {
    const deadline = performance.now() + EMPTY_QUEUE_MS;
    let before: number;
    await nextTurn();
    do {
      before = this.#accepted;
      await nextTurn();
    } while (this.#accepted > before && performance.now() < deadline);
    this.#server.close();
  }
}

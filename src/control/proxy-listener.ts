import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Bound, type Endpoint, listen } from "../util/listen.js";
import type { Log } from "../util/log.js";
import type { DataPlane } from "./data-plane.js";

const EMPTY_QUEUE_MS = 1000;
/** How long a connection waits for the first route table, before the data plane answers it with a 503. */
const HOLD_MS = 5000;

/** A port for proxied traffic. It belongs to the primary, and so stays open whatever becomes of workers. */
export class ProxyListener {
  readonly #server: Server;
  readonly #log: Log;
  readonly #dataPlane: DataPlane;
  readonly #secure: boolean;
  /** Undefined once there are routes. */
  #held: Map<Socket, NodeJS.Timeout> | undefined = new Map();
  #accepted = 0;

  constructor(dataPlane: DataPlane, routesReady: Promise<void>, log: Log, { secure = false } = {}) {
    this.#secure = secure;
    this.#dataPlane = dataPlane;
    this.#log = log;
    void routesReady.then(() => this.#stopHolding());
    // Paused, since a byte read here would be lost to the worker that gets the connection.
    this.#server = createServer({ noDelay: true, allowHalfOpen: true, pauseOnConnect: true }, (socket) => {
      this.#accepted++;
      if (this.#held)
        this.#held.set(
          socket,
          setTimeout(() => this.#release(socket), HOLD_MS),
        );
      else dataPlane.accept(socket, secure);
    });
  }

  /** While it is open. */
  get port(): number {
    return (this.#server.address() as AddressInfo).port;
  }

  open(endpoint: Endpoint): Promise<Bound> {
    return listen(this.#server, endpoint, this.#secure ? "tls.port" : "-port", this.#log);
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
    this.#stopHolding();
  }

  #release(socket: Socket): void {
    clearTimeout(this.#held?.get(socket));
    this.#held?.delete(socket);
    this.#dataPlane.accept(socket, this.#secure);
  }

  #stopHolding(): void {
    for (const socket of this.#held?.keys() ?? []) this.#release(socket);
    this.#held = undefined;
  }
}

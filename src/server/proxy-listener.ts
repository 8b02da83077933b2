import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { DataPlane } from "../control/data-plane.js";
import { acceptForSharedReads } from "../http/http1/shared-reads.js";
import { spareDescriptors } from "../util/descriptors.js";
import { type BoundListener, listen } from "../util/listen.js";
import type { Log } from "../util/log.js";
import { refuser } from "../util/refusals.js";
import { AcceptBatch } from "./accept-batch.js";
import type { ListenerDefinition } from "./listeners.js";

const EMPTY_QUEUE_MS = 1000;
/** How long a connection waits for the first route table, before the data plane answers it with a 503. */
const HOLD_MS = 5000;

/** A port for proxied traffic. It belongs to the primary, and so stays open whatever becomes of workers. */
export class ProxyListener {
  readonly #server: Server;
  readonly #log: Log;
  readonly #dataPlane: DataPlane;
  readonly #definition: ListenerDefinition;
  readonly #batch: AcceptBatch;
  /** Undefined once there are routes. */
  #held: Map<Socket, NodeJS.Timeout> | undefined = new Map();
  #accepted = 0;

  constructor(definition: ListenerDefinition, dataPlane: DataPlane, routesReady: Promise<void>, log: Log) {
    this.#definition = definition;
    this.#dataPlane = dataPlane;
    this.#log = log;
    this.#batch = new AcceptBatch((socket) => dataPlane.accept(socket, definition.settings));
    void routesReady.then(() => this.#stopHolding());
    const refuse = refuser("proxy", log);
    // Paused, since a byte read here would be lost to the worker that gets the connection.
    this.#server = createServer({ noDelay: true, allowHalfOpen: true, pauseOnConnect: true }, (socket) => {
      this.#accepted++;
      if (!this.#held) this.#batch.add(socket);
      // Each listener holds a quarter at most, which leaves descriptors for the connections that are being served.
      else if (this.#held.size < spareDescriptors() / 4) this.#hold(socket);
      else refuse(socket, `${this.#held.size} connections are waiting for the first routes`);
    });
  }

  /** While it is open. */
  get port(): number {
    return (this.#server.address() as AddressInfo).port;
  }

  async open(): Promise<BoundListener> {
    const { endpoint, setBy } = this.#definition;
    const bound = await listen(this.#server, endpoint, setBy, this.#log);
    if (!this.#definition.settings.tls) acceptForSharedReads(this.#server);
    return bound;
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
    this.#batch.flush();
    this.#stopHolding();
  }

  #hold(socket: Socket): void {
    this.#held?.set(
      socket,
      setTimeout(() => this.#release(socket), HOLD_MS),
    );
  }

  #release(socket: Socket): void {
    clearTimeout(this.#held?.get(socket));
    this.#held?.delete(socket);
    this.#dataPlane.accept(socket, this.#definition.settings);
  }

  #stopHolding(): void {
    for (const socket of this.#held?.keys() ?? []) this.#release(socket);
    this.#held = undefined;
  }
}

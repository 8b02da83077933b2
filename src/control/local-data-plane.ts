import type { Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { Gateway } from "../gateway/gateway.js";
import type { CountInGateway } from "../gateway/limit/fallback.js";
import { Metrics, type MetricsSample } from "../gateway/metrics.js";
import type { Snapshot, Update } from "../gateway/snapshot.js";
import { Http1Server } from "../http/http1/server.js";
import type { Purge } from "../store/port.js";
import { type Log, messageOf } from "../util/log.js";
import type { ConfiguredStore } from "./configured-store.js";
import type { DataPlane } from "./data-plane.js";

/** A new connection looks idle until its first request arrives. This is how long a drain waits for that. */
const FIRST_REQUEST_MS = 250;

function needsStore({ authentication, applications }: Snapshot): boolean {
  if (authentication) return true;
  return applications.some(({ application }) => application.rate_limiting || application.caching?.enabled);
}

/** Serves traffic in this process: the whole of a worker, or part of the primary under `-workers 1`. */
export class LocalDataPlane implements DataPlane {
  readonly #metrics = new Metrics();
  readonly #gateway: Gateway;
  readonly #server: Http1Server;
  readonly #store: ConfiguredStore;
  #acceptedAt = Number.NEGATIVE_INFINITY;

  constructor(store: ConfiguredStore, log: Log, countInGateway?: CountInGateway) {
    this.#store = store;
    this.#gateway = new Gateway({ log, metrics: this.#metrics, store, countInGateway });
    this.#server = new Http1Server(this.#gateway.handle, {
      onError: (error: unknown) =>
        log.error(`internal error: ${(error as Error)?.stack ?? messageOf(error)}`),
    });
  }

  async apply(update: Update): Promise<void> {
    const { snapshot } = update;
    if (snapshot) this.#store.configure(snapshot.redis, needsStore(snapshot));
    this.#gateway.apply(update);
  }

  async purge(purge: Purge): Promise<void> {
    this.#store.deliverPurge(purge);
  }

  accept(socket: Socket): void {
    this.#acceptedAt = performance.now();
    // It arrives paused. Data flows from the next tick on, when the server's listeners are in place.
    socket.resume();
    this.#server.accept(socket);
  }

  async takeMetrics(): Promise<MetricsSample> {
    return this.#metrics.take();
  }

  async drain(): Promise<void> {
    await delay(Math.max(1, this.#acceptedAt + FIRST_REQUEST_MS - performance.now()));
    await this.#server.drain();
    this.#gateway.close();
  }
}

import type { Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { Gateway } from "../gateway/gateway.js";
import type { CountInGateway } from "../gateway/limit/fallback.js";
import type { SendLogs } from "../gateway/logs/outbox.js";
import { Metrics, type MetricsSample } from "../gateway/metrics.js";
import type { Snapshot, Update } from "../gateway/snapshot.js";
import type { PoolStatus } from "../gateway/upstream/pools.js";
import type { Purge } from "../store/port.js";
import type { Log } from "../util/log.js";
import type { ConfiguredStore } from "./configured-store.js";
import type { Serving } from "./data-plane.js";
import { tuneGarbageCollection } from "./garbage-collection.js";
import { Transports } from "./transports.js";

/** A new connection looks idle until its first request arrives. This is how long a drain waits for that. */
const FIRST_REQUEST_MS = 250;

function needsStore({ authentication, applications }: Snapshot): boolean {
  if (authentication) return true;
  return applications.some(({ application }) => application.rate_limiting || application.caching?.enabled);
}

/** Serves traffic in this process: the whole of a worker, or part of the primary under `-workers 1`. */
export class LocalDataPlane implements Serving {
  readonly #metrics = new Metrics();
  readonly #gateway: Gateway;
  readonly #transports: Transports;
  readonly #store: ConfiguredStore;
  #hasRoutes = false;
  #acceptedAt = Number.NEGATIVE_INFINITY;

  constructor(store: ConfiguredStore, sendLogs: SendLogs, log: Log, countInGateway?: CountInGateway) {
    tuneGarbageCollection();
    this.#store = store;
    this.#gateway = new Gateway({ log, metrics: this.#metrics, store, sendLogs, countInGateway });
    this.#transports = new Transports(this.#gateway.handle, log);
  }

  async apply(update: Update): Promise<void> {
    const { snapshot } = update;
    if (snapshot) this.#store.configure(snapshot.redis, needsStore(snapshot));
    if (snapshot) this.#transports.configure(snapshot);
    this.#gateway.apply(update);
    // Before the first request, so that nothing is cached whose purge could pass unheard.
    if (snapshot && !this.#hasRoutes) await this.#store.listening();
    this.#hasRoutes ||= snapshot !== undefined;
  }

  async purge(purge: Purge): Promise<void> {
    this.#store.deliverPurge(purge);
  }

  accept(socket: Socket, secure: boolean): void {
    this.#acceptedAt = performance.now();
    this.#transports.accept(socket, secure);
  }

  async describePools(applications?: readonly string[]): Promise<PoolStatus[][]> {
    return [this.#gateway.describePools(applications)];
  }

  async takeMetrics(): Promise<MetricsSample> {
    return this.#metrics.take();
  }

  async drain(): Promise<void> {
    await delay(Math.max(1, this.#acceptedAt + FIRST_REQUEST_MS - performance.now()));
    await this.#transports.drain();
    await this.#gateway.close();
  }
}

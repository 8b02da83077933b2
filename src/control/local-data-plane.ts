import type { Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { Gateway } from "../gateway/gateway.js";
import { Metrics, type MetricsSample } from "../gateway/metrics.js";
import type { Update } from "../gateway/snapshot.js";
import { Http1Server } from "../http/http1/server.js";
import { type Log, messageOf } from "../util/log.js";
import type { DataPlane } from "./data-plane.js";

/** A new connection looks idle until its first request arrives. This is how long a drain waits for that. */
const FIRST_REQUEST_MS = 250;

/** Serves traffic in this process: the whole of a worker, or part of the primary under `-workers 1`. */
export class LocalDataPlane implements DataPlane {
  readonly #metrics = new Metrics();
  readonly #gateway: Gateway;
  readonly #server: Http1Server;
  #acceptedAt = Number.NEGATIVE_INFINITY;

  constructor(log: Log) {
    this.#gateway = new Gateway({ log, metrics: this.#metrics });
    this.#server = new Http1Server(this.#gateway.handle, {
      onError: (error: unknown) =>
        log.error(`internal error: ${(error as Error)?.stack ?? messageOf(error)}`),
    });
  }

  async apply(update: Update): Promise<void> {
    this.#gateway.apply(update);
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

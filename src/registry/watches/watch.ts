import { pause } from "../../util/backoff.js";
import { type Log, messageOf } from "../../util/log.js";
import { follow } from "../follow.js";
import type { Registry } from "../port.js";
import { EventQueue, type HandlerQueue, LatestState } from "./handler-queue.js";
import type { WatchHandler } from "./handlers.js";
import type { WatchTarget } from "./target.js";
import { viewOf } from "./view.js";

/** The back-off is steep, because some handlers never exit with 0: one that ends in `grep`, for instance. */
const RETRY = { firstMs: 1000, factor: 4, maxMs: 15 * 60_000 };

export interface WatchOptions {
  readonly target: WatchTarget;
  readonly handler: WatchHandler;
  readonly datacenter?: string;
  readonly maxStaleMs?: number;
  /** What the log calls it. */
  readonly label: string;
  readonly log: Log;
  readonly signal: AbortSignal;
}

/** Runs the handler at the start and on each change, until the signal aborts and the handler has ended. */
export function watch(registry: Registry, options: WatchOptions): Promise<void> {
  return new RunningWatch(options).run(registry);
}

/**
 * One loop follows the registry and another runs the handler. Following must go on while the handler runs, because
 * the registry keeps only its latest events.
 */
class RunningWatch {
  readonly #options: WatchOptions;
  readonly #backlog: HandlerQueue;
  #index = 0n;
  /** The last error, while the registry is away. */
  #outage: string | undefined;
  #idle = new AbortController();

  constructor(options: WatchOptions) {
    this.#options = options;
    this.#backlog =
      options.target.type === "event" ? new EventQueue((message) => this.#warn(message)) : new LatestState();
  }

  async run(registry: Registry): Promise<void> {
    await Promise.all([this.#follow(registry), this.#deliver()]);
  }

  async #follow(registry: Registry): Promise<void> {
    const { target, datacenter, maxStaleMs, label, log, signal } = this.#options;
    await follow(
      viewOf(registry, target, (message) => this.#warn(message)),
      {
        signal,
        datacenter,
        maxStaleMs,
        indexIsHash: target.type === "event",
        onResult: ({ value, index }) => {
          if (this.#outage !== undefined) log.info(`${label}: ${registry.name} answers again`);
          this.#outage = undefined;
          this.#index = index;
          this.#backlog.add(value);
          this.#idle.abort();
        },
        onError: ({ message }) => {
          if (message !== this.#outage) this.#warn(`${message}; trying again`);
          this.#outage = message;
        },
      },
    );
    this.#idle.abort();
  }

  async #deliver(): Promise<void> {
    const { handler, signal } = this.#options;
    let failures = 0;
    let retryAt = 0;
    while (!signal.aborted) {
      const due = this.#backlog.due();
      if (due === "news") failures = 0;
      else {
        // A failed run is not retried during an outage, because its data may be out of date.
        const waitMs = due && this.#outage === undefined ? retryAt - performance.now() : RETRY.maxMs;
        if (waitMs > 0) {
          this.#idle = new AbortController();
          await pause(waitMs, this.#idle.signal);
          continue;
        }
      }
      const failure = await handler(`${this.#backlog.take()}\n`, this.#index, signal).catch(
        (error: unknown) => `failed: ${messageOf(error)}`,
      );
      if (signal.aborted) return;
      this.#backlog.settle(failure === undefined);
      if (failure === undefined) continue;
      const delayMs = Math.min(RETRY.firstMs * RETRY.factor ** failures++, RETRY.maxMs);
      retryAt = performance.now() + delayMs;
      const next = this.#backlog.due() === "retry" ? `; it runs again in ${delayMs / 1000}s` : "";
      this.#warn(`the handler ${failure}${next}`);
    }
  }

  #warn(message: string): void {
    this.#options.log.warn(`${this.#options.label}: ${message}`);
  }
}

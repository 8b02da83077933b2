import type { Cancellation } from "../../http/message.js";
import { MAX_WAIT_MS } from "./limits.js";

/** Looks in the cache again. With `mayWait`, it may join another fetch. */
export type Waiter = (mayWait: boolean) => void;

/** The requests that wait for one fetch, for a bounded time. */
export class Waiters {
  readonly #waiting = new Set<Waiter>();
  readonly #onTimeout: () => void;
  #deadline = performance.now() + MAX_WAIT_MS;
  #timer: NodeJS.Timeout | undefined;

  constructor(onTimeout: () => void) {
    this.#onTimeout = onTimeout;
  }

  get empty(): boolean {
    return this.#waiting.size === 0;
  }

  add(waiter: Waiter, cancellation: Cancellation, onLeft: () => void): void {
    this.#waiting.add(waiter);
    if (!this.#timer) this.#arm();
    cancellation.onCancel(() => this.#waiting.delete(waiter) && onLeft());
  }

  waitAtMost(ms: number): void {
    this.#deadline = Math.min(this.#deadline, performance.now() + ms);
    if (this.#timer) this.#arm();
  }

  release(mayWait: boolean): void {
    clearTimeout(this.#timer);
    const waiting = [...this.#waiting];
    this.#waiting.clear();
    for (const waiter of waiting) waiter(mayWait);
  }

  #arm(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#onTimeout, Math.max(0, this.#deadline - performance.now())).unref();
  }
}

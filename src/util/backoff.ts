import { setTimeout as delay } from "node:timers/promises";

/** Resolves after `ms`, or as soon as the signal aborts. */
export async function pause(ms: number, signal?: AbortSignal): Promise<void> {
  if (ms > 0) await delay(ms, undefined, { signal }).catch(() => {});
}

/** Delays that double up to a cap. Each is cut by up to half at random, so that clients do not retry in step. */
export class Backoff {
  readonly #firstMs: number;
  readonly #maxMs: number;
  #failures = 0;

  constructor(firstMs = 200, maxMs = 2000) {
    this.#firstMs = firstMs;
    this.#maxMs = maxMs;
  }

  /** Counts a failure, and tells how many milliseconds to wait. */
  next(): number {
    return Math.min(this.#maxMs, this.#firstMs * 2 ** this.#failures++) * (1 - Math.random() / 2);
  }

  reset(): void {
    this.#failures = 0;
  }
}

/** A rate limit: `burst` tokens can be taken at once, and after that `perSecond`. Callers are served in order. */
export class TokenBucket {
  readonly #perMs: number;
  readonly #burst: number;
  /** Below zero while takers wait. */
  #tokens: number;
  #countedAt = performance.now();

  constructor(perSecond: number, burst: number) {
    this.#perMs = perSecond / 1000;
    this.#burst = burst;
    this.#tokens = burst;
  }

  /** Resolves when it is the caller's turn, or as soon as the signal aborts. */
  async take(signal?: AbortSignal, cost = 1): Promise<void> {
    const now = performance.now();
    this.#tokens = Math.min(this.#burst, this.#tokens + (now - this.#countedAt) * this.#perMs) - cost;
    this.#countedAt = now;
    await pause(-this.#tokens / this.#perMs, signal);
    if (signal?.aborted) this.#tokens += cost;
  }
}

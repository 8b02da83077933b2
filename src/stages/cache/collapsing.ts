/**
 * Request collapsing, which nginx calls the cache lock: requests that miss the cache at the same time wait for one
 * fetch, so that the backend is asked only once.
 */

import { LRUCache } from "lru-cache";
import type { Cancellation } from "../../http/message.js";
import { detached } from "./entry.js";
import type { Fetch } from "./fetch.js";

/** How long a request waits for another's fetch before it makes its own. */
const MAX_WAIT_MS = 5000;
/** The memory that one worker spends on remembering which keys are not worth waiting for. */
const MAX_HINT_BYTES = 2 * 1024 * 1024;

/** Who could have used the last answer under a key: any request, those with its credentials, or none. */
export type ReusableBy = "all" | "owner" | "nobody";

/** The fetches under way in one worker. It also remembers the keys whose answers other requests could not reuse. */
export class PendingFetches {
  readonly #byUrl = new Map<string, Set<Fetch>>();
  readonly #joinable = new Map<string, Fetch>();
  readonly #reuseHints = new LRUCache<string, ReusableBy>({
    maxSize: MAX_HINT_BYTES,
    sizeCalculation: (_hint, key) => key.length + 100,
  });

  add(fetch: Fetch, url: string, collapseKey: string | undefined): void {
    this.#byUrl.set(url, (this.#byUrl.get(url) ?? new Set<Fetch>()).add(fetch));
    if (collapseKey !== undefined) this.#joinable.set(collapseKey, fetch);
  }

  joinable(collapseKey: string): Fetch | undefined {
    return this.#joinable.get(collapseKey);
  }

  closeToWaiters(fetch: Fetch, collapseKey: string | undefined): void {
    if (collapseKey !== undefined && this.#joinable.get(collapseKey) === fetch)
      this.#joinable.delete(collapseKey);
  }

  remove(fetch: Fetch, url: string): void {
    const fetches = this.#byUrl.get(url);
    if (fetches?.delete(fetch) && fetches.size === 0) this.#byUrl.delete(url);
  }

  urls(): Iterable<string> {
    return this.#byUrl.keys();
  }

  fetchesOf(url: string): Fetch[] {
    return [...(this.#byUrl.get(url) ?? [])];
  }

  reusableBy(key: string): ReusableBy {
    return this.#reuseHints.get(key) ?? "all";
  }

  rememberReuse(key: string, reusableBy: ReusableBy): void {
    if (reusableBy === "all") this.#reuseHints.delete(key);
    else if (this.reusableBy(key) !== reusableBy) this.#reuseHints.set(detached(key), reusableBy);
  }
}

/** Makes a waiting request look in the cache again. With `mayWait`, it may then wait for another fetch. */
export type Waiter = (mayWait: boolean) => void;

/** The requests that wait for one fetch, for a bounded time. */
export class WaitQueue {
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

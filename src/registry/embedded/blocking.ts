import { type Query, type QueryResult, RegistryError } from "../port.js";
import { MultiMap } from "./multi-map.js";
import { DATACENTER } from "./records.js";

const DEFAULT_WAIT_MS = 300_000;
const MAX_WAIT_MS = 600_000;

/** A query that can block: it has a value and an index, and tells when they may have changed. */
export interface WatchableQuery<T> {
  index(): number | bigint;
  value(): T;
  /** Calls `wake` whenever the value may have changed, until the returned function is called. */
  watch(wake: () => void): () => void;
  /** The index is a hash, so any different index means a change, even a lower one. */
  readonly hashed?: boolean;
}

/** The blocked queries, by the topic that they wait for. */
export class BlockedQueries {
  readonly #waiting = new MultiMap<() => void>();

  on(topic: string): WatchableQuery<unknown>["watch"] {
    return (wake) => {
      this.#waiting.add(topic, wake);
      return () => this.#waiting.delete(topic, wake);
    };
  }

  wake(topic: string): void {
    for (const wake of this.#waiting.get(topic)) wake();
  }

  wakeWhere(concerns: (topic: string) => boolean): void {
    for (const topic of this.#waiting.names()) if (concerns(topic)) this.wake(topic);
  }

  wakeAll(): void {
    this.wakeWhere(() => true);
  }
}

function nextChange(
  view: WatchableQuery<unknown>,
  ms: number,
  signal: AbortSignal | undefined,
): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      unwatch();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    const unwatch = view.watch(wake);
    signal?.addEventListener("abort", wake);
  });
}

export async function block<T>(
  view: WatchableQuery<T>,
  query: Query,
  isClosed: () => boolean,
): Promise<QueryResult<T>> {
  const { index: known, datacenter, signal } = query;
  if (datacenter && datacenter !== DATACENTER) throw new RegistryError("No path to datacenter", 500);
  const deadline = performance.now() + Math.min(query.waitMs || DEFAULT_WAIT_MS, MAX_WAIT_MS);
  for (;;) {
    signal?.throwIfAborted();
    if (isClosed()) throw new RegistryError("The registry is shutting down", 503);
    const index = BigInt(view.index());
    const left = deadline - performance.now();
    if (!known || left <= 0 || (view.hashed ? index !== known : index > known))
      return { value: view.value(), index };
    await nextChange(view, Math.ceil(left), signal);
  }
}

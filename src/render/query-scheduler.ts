import { follow } from "../registry/follow.js";
import type { Query, QueryResult } from "../registry/port.js";
import { pause, TokenBucket } from "../util/backoff.js";
import { Semaphore } from "../util/semaphore.js";

/** Together with the catalog's 13 blocking queries, this leaves some of the client's connections for plain reads. */
export const BLOCKING_QUERIES = 12;
const POLL_MS = 1000;

export interface Subscription {
  /** Equal for subscriptions that do the same. */
  readonly id: string;
  /** For an endpoint that cannot block: how often to ask. */
  readonly everyMs?: number;
  /** Asks once, and hands the answer to whoever wants it. */
  read(query: Query & { readonly signal: AbortSignal }): Promise<QueryResult<unknown>>;
}

export interface QueryOptions {
  readonly maxStaleMs?: number | undefined;
  readonly retryMs?: number | undefined;
}

export interface QueryListener {
  /** Called with the error if a query failed. Called without one if it was answered, or is no longer wanted. */
  onOutcome(id: string, error?: Error): void;
}

/** Repeats any number of queries, over few connections and at a bounded rate. Some block; the rest poll. */
export class QueryScheduler {
  readonly #listener: QueryListener;
  readonly #options: QueryOptions;
  readonly #running = new Map<string, { readonly blocks: boolean; readonly stop: AbortController }>();
  readonly #semaphore = new Semaphore(4);
  readonly #blockingPace = new TokenBucket(30, 60);
  readonly #pollingPace = new TokenBucket(50, 50);

  constructor(listener: QueryListener, options: QueryOptions) {
    this.#listener = listener;
    this.#options = options;
  }

  /** Replaces the wanted set. The first subscriptions get blocking queries, and the rest are polled. */
  want(subscriptions: readonly Subscription[]): void {
    const wanted = new Set(subscriptions.map(({ id }) => id));
    const blocking = new Set(
      subscriptions
        .filter(({ everyMs }) => !everyMs)
        .slice(0, BLOCKING_QUERIES)
        .map(({ id }) => id),
    );
    for (const [id, { blocks, stop }] of this.#running) {
      if (wanted.has(id) && blocks === blocking.has(id)) continue;
      stop.abort();
      this.#running.delete(id);
      if (!wanted.has(id)) this.#listener.onOutcome(id);
    }
    for (const subscription of subscriptions) {
      if (!this.#running.has(subscription.id)) this.#start(subscription, blocking.has(subscription.id));
    }
  }

  #start({ id, everyMs = POLL_MS, read }: Subscription, blocks: boolean): void {
    const stop = new AbortController();
    const { signal } = stop;
    const { maxStaleMs, retryMs } = this.#options;
    this.#running.set(id, { blocks, stop });
    let asked = false;
    let answered = false;
    const next = async (query: Query): Promise<QueryResult<unknown>> => {
      if (answered && !blocks) await pause(everyMs, signal);
      if (asked) await (blocks ? this.#blockingPace : this.#pollingPace).take(signal);
      asked = true;
      answered = false;
      const result = await (blocks
        ? read({ ...query, signal })
        : this.#semaphore.hold(signal, () => read({ maxStaleMs, signal })));
      signal.throwIfAborted();
      answered = true;
      this.#listener.onOutcome(id);
      return result;
    };
    const onError = (error: Error): void => this.#listener.onOutcome(id, error);
    void follow(next, { signal, maxStaleMs, retryMs, onResult: () => {}, onError });
  }
}

import { isDeepStrictEqual } from "node:util";
import { Backoff, pause, TokenBucket } from "../util/backoff.js";
import type { QueryResult, Read, Tenancy } from "./port.js";

const QUERIES_PER_SECOND = 7;
const BURST = 6;
/**
 * An answer with a new value costs half a token of the rate limit, and one with only a new index a whole token. So
 * real changes are followed twice as fast.
 */
const COST_AFTER_NEWS = 0.5;
/** The pause between queries if the registry answers blocking queries at once, without any change. */
const POLL_MS = 500;
/** A registry holds a blocking query for at least this long, unless the query asks for less. */
const USUAL_WAIT_MS = 55_000;

export interface FollowOptions<T> extends Tenancy {
  readonly signal: AbortSignal;
  /** Gets the first result, the first after an error, and each with a new index or value. It is awaited. */
  onResult(result: QueryResult<T>): unknown;
  /** Called with each failure of the query or of `onResult`. The loop goes on, unless this throws. */
  onError?(error: Error): void;
  readonly datacenter?: string;
  readonly maxStaleMs?: number;
  readonly waitMs?: number;
  /** A fixed pause after an error, in place of the back-off. */
  readonly retryMs?: number;
  /** The rate limit: each query takes a token. Loops that share a bucket share its rate. */
  readonly pace?: TokenBucket;
  /** Set for events, whose index is a hash and so may go down with any change. */
  readonly indexIsHash?: boolean;
}

/** Repeats a blocking query until the signal aborts, by the rules of Consul's page "Blocking Queries". */
export async function follow<T>(read: Read<T>, options: FollowOptions<T>): Promise<void> {
  const { signal, datacenter, namespace, partition, maxStaleMs, waitMs } = options;
  const pace = options.pace ?? new TokenBucket(QUERIES_PER_SECOND, BURST);
  const backoff = new Backoff();
  let last: QueryResult<T> | undefined;
  let index: bigint | undefined;
  let news = false;

  while (!signal.aborted) {
    await pace.take(signal, news ? COST_AFTER_NEWS : 1);
    news = false;
    if (signal.aborted) return;
    try {
      const askedAt = performance.now();
      const result = await read({ index, waitMs, datacenter, namespace, partition, maxStaleMs, signal });
      if (signal.aborted) return;
      const tookMs = performance.now() - askedAt;
      // The value is compared too, because it can change under the same index: when that stays at 0, or ACLs change.
      const moved = result.index !== last?.index;
      news = last !== undefined && !(moved && isLong(result.value)) && !isSame(result, last);
      if (moved || news) await options.onResult(result);
      else if (index !== undefined) await pause(askedAt + POLL_MS - performance.now(), signal);
      const fell = last !== undefined && result.index < last.index && !options.indexIsHash;
      // When a snapshot is restored, Consul ends each blocking query early, with the answer from before. Asking
      // with that index again would wait for the next write, since the restored index is lower.
      const endedEarly =
        !moved && index === result.index && tookMs < Math.min(waitMs ?? Infinity, USUAL_WAIT_MS);
      // An index of 0 would not block.
      index = fell || endedEarly ? undefined : result.index || 1n;
      last = result;
      backoff.reset();
    } catch (error) {
      if (signal.aborted) return;
      // A restarted agent may be behind our index. A query with that index would block until its wait ends, so the
      // next query has none.
      index = undefined;
      last = undefined;
      options.onError?.(error instanceof Error ? error : new Error(String(error)));
      await pause(options.retryMs ?? backoff.next(), signal);
    }
  }
}

/** Wraps an `onResult` so that it gets a result only if the value, or `filtered`, differs from the last it took. */
export function distinct<T>(
  onResult: (result: QueryResult<T>) => unknown,
): (result: QueryResult<T>) => Promise<void> {
  let last: QueryResult<T> | undefined;
  return async (result) => {
    if (last && isSame(result, last)) return;
    await onResult(result);
    last = result;
  };
}

/** Comparing a long list with the previous one would take more time than following it faster could save. */
const isLong = (value: unknown): boolean => Array.isArray(value) && value.length > 2000;

function isSame<T>(one: QueryResult<T>, other: QueryResult<T>): boolean {
  return !one.filtered === !other.filtered && isDeepStrictEqual(one.value, other.value);
}

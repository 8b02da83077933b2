import { distinct, follow } from "../../registry/follow.js";
import { IndexProbe, type LastAnswer } from "../../registry/index-probe.js";
import type { KvEntry } from "../../registry/model.js";
import type { QueryResult, Registry } from "../../registry/port.js";

const PROBE_EVERY_MS = 4000;

export interface KvListener {
  /** Whether we have none of these keys yet. Then even a stale answer is better than none. */
  lacks(): boolean;
  /** The first entries, and each change. */
  onEntries(entries: readonly KvEntry[]): void;
  /** ACLs hide some of the keys, or may do so. */
  onFiltered(): void;
  onUnfiltered(): void;
  onError(error: Error): void;
  /** A query has succeeded. This is called for each one, not only after a failure. */
  onWorking(): void;
}

/** Follows the keys under one prefix with a blocking query, which a probe restarts when it cannot be trusted. */
export class KvWatch {
  readonly #registry: Registry;
  readonly #prefix: string;
  readonly #listener: KvListener;
  readonly #take: (result: QueryResult<readonly KvEntry[]>) => Promise<void>;
  readonly #probe: IndexProbe;
  #query = new AbortController();
  #lastAnswer: LastAnswer | undefined;
  #failedAt: number | undefined;

  constructor(registry: Registry, prefix: string, listener: KvListener, signal: AbortSignal) {
    this.#registry = registry;
    this.#prefix = prefix;
    this.#listener = listener;
    this.#take = distinct(async ({ value, filtered }) => {
      listener.onEntries(value);
      // An empty answer under ACLs is no cause for alarm if the token may read the prefix.
      const isReallyEmpty = filtered === "maybe" && (await registry.mayRead?.("key", prefix, { signal }));
      if (filtered && !isReallyEmpty && !signal.aborted) listener.onFiltered();
      else listener.onUnfiltered();
    });
    signal.addEventListener("abort", () => this.#query.abort(), { once: true });
    this.#restart();
    this.#probe = new IndexProbe({
      tables: [{ keyPrefix: prefix }],
      intervalMs: PROBE_EVERY_MS,
      signal,
      read: (table, query) => registry.indexOf?.(table, query),
      lastAnswer: () => this.#lastAnswer,
      highestIndexBefore: (time) =>
        this.#lastAnswer && this.#lastAnswer.at < time ? this.#lastAnswer.index : 0n,
      onFailure: (error) => this.#fail(error),
      onInterruption: () => this.#restart(),
    });
  }

  /** How long ago the keys were last known to be current. Infinity until the first answer. */
  get ageMs(): number {
    if (!this.#lastAnswer) return Infinity;
    const now = performance.now();
    return now - Math.min(this.#failedAt ?? now, this.#probe.failingSince ?? now);
  }

  #restart(): void {
    this.#query.abort();
    this.#query = new AbortController();
    const listener = this.#listener;
    void follow(
      (query) =>
        this.#registry.keys(this.#prefix, listener.lacks() ? { ...query, maxStaleMs: Infinity } : query),
      {
        signal: this.#query.signal,
        onResult: (result) => {
          this.#lastAnswer = { index: result.index, at: performance.now() };
          if (result.leaderless) this.#probe.noteLeaderless(result);
          if (this.#probe.failingSince === undefined) {
            this.#failedAt = undefined;
            listener.onWorking();
          }
          return this.#take(result);
        },
        onError: (error) => this.#fail(error),
      },
    );
  }

  #fail(error: Error): void {
    this.#failedAt ??= performance.now();
    this.#listener.onError(error);
  }
}

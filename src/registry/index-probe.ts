import { Backoff, pause } from "../util/backoff.js";
import { type IndexedTable, isRefusal, type Query, type QueryResult, RegistryError } from "./port.js";

/** With the interval, this keeps the time until a frozen agent or leader is noticed well under 10 s. */
const TIMEOUT_MS = 4000;
/** How long a blocking query may take to report a change that the probe has seen. */
const REPORT_WITHIN_MS = 2000;

/** The reason why the blocking queries must be started again. */
export type Interruption =
  | { readonly kind: "outage"; readonly lastedMs: number }
  /** An index went down, as it does when a snapshot is restored. */
  | { readonly kind: "restore" }
  /** An index went up and the blocking queries did not report it, as happens when their server has frozen. */
  | { readonly kind: "stall" };

/** The latest answer to a blocking query: its index, and when it came. */
export interface LastAnswer {
  readonly index: bigint;
  readonly at: number;
}

export interface ProbeOptions {
  /** The tables to probe. They take turns, one in each interval. */
  readonly tables: readonly IndexedTable[];
  readonly intervalMs: number;
  readonly signal: AbortSignal;
  read(table: IndexedTable, query: Query): Promise<QueryResult<unknown>> | undefined;
  /** The latest answer of the blocking queries that cover this table. Undefined if none do. */
  lastAnswer(table: IndexedTable): LastAnswer | undefined;
  /** The highest index among the answers that are in use and arrived before this time. */
  highestIndexBefore?(time: number): bigint;
  onChange?(): void;
  onFailure(error: Error): void;
  onInterruption(interruption: Interruption): void;
}

/**
 * A blocking query that is silent because nothing changes looks just like one that is silent because the agent
 * froze or a snapshot was restored. The probe tells them apart by reading an index every few seconds.
 * Times are by `performance.now()`.
 */
export class IndexProbe {
  readonly #options: ProbeOptions;
  readonly #last = new Map<IndexedTable, { readonly index: bigint; readonly askedAt: number }>();
  /**
   * The last of our indexes that was higher than the registry's. It is kept so that it counts as a restore only
   * once.
   */
  #indexAhead: bigint | undefined;
  #answeredAt = -Infinity;
  #failedAt: number | undefined;

  constructor(options: ProbeOptions) {
    this.#options = options;
    void this.#run();
  }

  /** While the registry fails: when it last worked, or -Infinity if it never did. */
  get failingSince(): number | undefined {
    return this.#failedAt === undefined ? undefined : this.#answeredAt;
  }

  /** Records a stale answer from a server without a leader as an outage, without waiting for the probe to fail. */
  noteLeaderless({ staleMs = 0 }: QueryResult<unknown>): void {
    if (this.#failedAt === undefined) this.#fail(new RegistryError("the cluster has no leader", 500));
    if (this.#answeredAt === -Infinity) this.#answeredAt = performance.now() - staleMs;
  }

  async #run(): Promise<void> {
    const { tables, intervalMs, signal } = this.#options;
    const backoff = new Backoff();
    for (let turn = 0; !signal.aborted; turn++) {
      if (!(await this.#ask(tables[turn % tables.length] as IndexedTable))) return;
      if (this.#failedAt !== undefined) await pause(backoff.next(), signal);
      else {
        backoff.reset();
        // The first round goes at once, to have indexes to compare with. Later turns keep to a common clock,
        // so that all datacenters behind a frozen agent fail together and keep their order.
        if (turn + 1 >= tables.length) await pause(intervalMs - (performance.now() % intervalMs) + 5, signal);
      }
    }
  }

  /** Tells whether to go on. */
  async #ask(table: IndexedTable): Promise<boolean> {
    const { read, signal, onInterruption } = this.#options;
    const askedAt = performance.now();
    let result: QueryResult<unknown> | undefined;
    try {
      result = await read(table, { signal, timeoutMs: TIMEOUT_MS });
      if (!result) return false;
    } catch (error) {
      // A refusal carries no index, but shows that the registry is there.
      if (!isRefusal(error)) {
        if (!signal.aborted) this.#fail(error instanceof Error ? error : new Error(String(error)));
        return true;
      }
    }
    if (signal.aborted) return false;
    const failedAt = this.#failedAt;
    this.#failedAt = undefined;
    this.#answeredAt = askedAt;
    if (failedAt !== undefined) onInterruption({ kind: "outage", lastedMs: performance.now() - failedAt });
    if (result) this.#compare(table, result.index, askedAt);
    return true;
  }

  #compare(table: IndexedTable, index: bigint, askedAt: number): void {
    const { signal, lastAnswer, onChange, onInterruption } = this.#options;
    const last = this.#last.get(table)?.index ?? index;
    this.#last.set(table, { index, askedAt });
    if (this.#holdsLostChange() || index < last) {
      onInterruption({ kind: "restore" });
      return;
    }
    if (index === last) return;
    onChange?.();
    void pause(REPORT_WITHIN_MS, signal).then(() => {
      const answer = lastAnswer(table);
      const silent = answer && answer.index < index && answer.at < askedAt;
      if (silent && !signal.aborted && this.#failedAt === undefined) onInterruption({ kind: "stall" });
    });
  }

  /**
   * Whether we hold an answer whose index is higher than the registry's. If a change and a restore that undid it
   * both happened between two probes, that is the only sign of the restore.
   */
  #holdsLostChange(): boolean {
    const { tables, highestIndexBefore } = this.#options;
    const probed = [...this.#last.values()];
    if (!highestIndexBefore || probed.length < tables.length) return false;
    const held = highestIndexBefore(Math.min(...probed.map(({ askedAt }) => askedAt)));
    if (held === this.#indexAhead || probed.some(({ index }) => index >= held)) return false;
    this.#indexAhead = held;
    return true;
  }

  #fail(error: Error): void {
    this.#failedAt ??= performance.now();
    this.#options.onFailure(error);
  }
}

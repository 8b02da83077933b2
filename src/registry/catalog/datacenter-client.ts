import { Semaphore } from "../../util/semaphore.js";
import { follow } from "../follow.js";
import { type Query, type QueryResult, type Read, type Registry, RegistryError } from "../port.js";
import type { QueryBudget } from "./budget.js";
import type { CatalogListener, CatalogOptions } from "./types.js";

export interface CatalogContext {
  readonly registry: Registry;
  readonly listener: CatalogListener;
  readonly options: CatalogOptions;
  readonly budget: QueryBudget;
}

/** A result, with when its query was sent and whether that was a blocking query. */
export interface TimedResult<T> extends QueryResult<T> {
  /** By `performance.now()`. */
  readonly askedAt: number;
  readonly blocked: boolean;
}

interface BlockingQuery<T> {
  readonly signal: AbortSignal;
  /** Whether the first answer may come from any server, however stale. */
  readonly staleAtFirst: boolean;
  /** Limits the rate: the next query is not sent before the returned promise resolves. */
  pace?(last: QueryResult<T>): Promise<void>;
  onAnswer(answer: TimedResult<T>): void;
  onError?(error: unknown): void;
}

/** Sends the queries to one datacenter, within its share of the connections, and tells the listener of failures. */
export class DatacenterClient {
  readonly datacenter: string | undefined;
  readonly #context: CatalogContext;
  /** Keeps a remote datacenter that begins to hang from taking the connections of all the others. */
  readonly #share: Semaphore;
  /** The senders whose last query failed. A sender is a service, a blocking query or the index probe. */
  readonly #failing = new Set<object>();
  readonly #reportedStatuses = new Set<number | undefined>();
  #closed = false;

  constructor(datacenter: string | undefined, context: CatalogContext) {
    this.datacenter = datacenter;
    this.#context = context;
    this.#share = new Semaphore(Math.ceil(context.budget.readCount / 4));
  }

  /** One query that does not block. */
  read<T>(read: Read<T>, signal: AbortSignal): Promise<TimedResult<T>> {
    const { reads } = this.#context.budget;
    const send = (): Promise<TimedResult<T>> => reads.hold(signal, () => this.#send(read, { signal }));
    if (this.datacenter === undefined) return send();
    return this.#share.hold(signal, () => this.#asRemote(send, signal));
  }

  /** Like `read`, but it does not queue behind this datacenter's other reads, which may be hanging. */
  probe<T>(read: Read<T>, signal: AbortSignal): Promise<TimedResult<T>> {
    const send = (): Promise<TimedResult<T>> => this.#send(read, { signal });
    return this.datacenter === undefined ? send() : this.#asRemote(send, signal);
  }

  /** Repeats a blocking query until its signal aborts. */
  block<T>(read: Read<T>, blocking: BlockingQuery<T>): void {
    const { signal } = blocking;
    let last: QueryResult<T> | undefined;
    const next: Read<T> = async (query) => {
      if (last) await blocking.pace?.(last);
      signal.throwIfAborted();
      const stale = !last && blocking.staleAtFirst;
      const answer = await this.#send(read, stale ? { ...query, maxStaleMs: Infinity } : query);
      last = answer;
      // Every answer is passed on, even if its index is not new: an index that stays at 0 would hide changes.
      if (!signal.aborted) blocking.onAnswer(answer);
      if (!signal.aborted) this.succeeded(blocking);
      return answer;
    };
    const onError = (error: unknown): void => {
      if (signal.aborted) return;
      blocking.onError?.(error);
      this.failed(blocking, error);
    };
    signal.addEventListener("abort", () => this.forget(blocking), { once: true });
    void follow(next, { signal, onResult: () => {}, onError });
  }

  succeeded(sender: object): void {
    this.#failing.delete(sender);
    this.#reportRecovery();
  }

  failed(sender: object, error: unknown): void {
    this.#failing.add(sender);
    const status = error instanceof RegistryError ? error.status : undefined;
    if (this.#closed || this.#reportedStatuses.has(status)) return;
    this.#reportedStatuses.add(status);
    this.#context.listener.onError(
      error instanceof Error ? error : new Error(String(error)),
      this.datacenter,
    );
  }

  /** Forgets the failure of a sender that will send no more queries. */
  forget(sender: object): void {
    if (this.#failing.delete(sender)) queueMicrotask(() => this.#reportRecovery());
  }

  /** The listener hears nothing more. */
  close(): void {
    this.#closed = true;
  }

  async #send<T>(read: Read<T>, query: Query): Promise<TimedResult<T>> {
    const askedAt = performance.now();
    const maxStaleMs = query.maxStaleMs ?? this.#context.options.maxStaleMs;
    const result = await read({ ...query, datacenter: this.datacenter, maxStaleMs });
    return { ...result, askedAt, blocked: query.index !== undefined };
  }

  #asRemote<T>(send: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const { remoteReads, failingReads } = this.#context.budget;
    const asAnyRemote = (): Promise<T> => remoteReads.hold(signal, send);
    return this.#failing.size > 0 ? failingReads.hold(signal, asAnyRemote) : asAnyRemote();
  }

  #reportRecovery(): void {
    if (this.#closed || this.#failing.size > 0 || this.#reportedStatuses.size === 0) return;
    this.#reportedStatuses.clear();
    this.#context.listener.onRecovered(this.datacenter);
  }
}

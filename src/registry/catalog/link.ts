import { pause } from "../../util/backoff.js";
import { Slots } from "../consul/slots.js";
import { follow } from "../follow.js";
import { type Read, type Registry, RegistryError, type Result } from "../port.js";
import type { Budget } from "./budget.js";
import type { CatalogListener, CatalogOptions } from "./types.js";

const POLL_MS = 1000;

export interface Context {
  readonly registry: Registry;
  readonly listener: CatalogListener;
  readonly options: CatalogOptions;
  readonly budget: Budget;
}

interface Watch<T> {
  readonly signal: AbortSignal;
  readonly polled: boolean;
  /** Whether it draws on the token bucket that watches share. */
  readonly metered: boolean;
  onResult(result: Result<T>): void;
  onError?(error: unknown): void;
}

const statusOf = (error: unknown): number | undefined =>
  error instanceof RegistryError ? error.status : undefined;

export { isRefusal } from "../port.js";

/** The queries to one datacenter: their connections, and which of them are failing. */
export class Link {
  readonly #name: string | undefined;
  readonly #context: Context;
  /** Keeps a remote datacenter that begins to hang from taking all the shared slots. */
  readonly #share = new Slots(2);
  readonly #failing = new Set<object>();
  readonly #reported = new Set<number | undefined>();
  readonly #filtered = new Set<object>();
  #closed = false;

  constructor(name: string | undefined, context: Context) {
    this.#name = name;
    this.#context = context;
  }

  /** One query that does not block. */
  read<T>(read: Read<T>, signal: AbortSignal): Promise<Result<T>> {
    const { budget } = this.#context;
    const { maxStaleMs } = this.#context.options;
    const task = (): Promise<Result<T>> => read({ datacenter: this.#name, maxStaleMs, signal });
    if (this.#name === undefined) return budget.local.hold(signal, task);
    return this.#share.hold(signal, () =>
      (this.#failing.size > 0 ? budget.failing : budget.remote).hold(signal, task),
    );
  }

  watch<T>(read: Read<T>, watch: Watch<T>): void {
    const { signal, polled } = watch;
    const { budget } = this.#context;
    const { maxStaleMs } = this.#context.options;
    let first = true;
    const next: Read<T> = async (query) => {
      if (!first && polled) await pause(POLL_MS, signal);
      if (!first && watch.metered) await budget.watches.take(signal);
      first = false;
      signal.throwIfAborted();
      const result = await (polled ? this.read(read, signal) : read(query));
      // Every answer counts, even with an index seen before: an index that is stuck at 0 hides changes.
      if (!signal.aborted) watch.onResult(result);
      if (!signal.aborted) this.succeeded(watch, result);
      return result;
    };
    const onError = (error: unknown): void => {
      if (signal.aborted) return;
      watch.onError?.(error);
      this.failed(watch, error);
    };
    signal.addEventListener("abort", () => this.forget(watch), { once: true });
    void follow(next, { signal, datacenter: this.#name, maxStaleMs, onResult: () => {}, onError });
  }

  succeeded(source: object, { filtered }: Result<unknown>): void {
    this.#failing.delete(source);
    this.#checkRecovery();
    const known = this.#filtered.size > 0;
    if (filtered) this.#filtered.add(source);
    else this.#filtered.delete(source);
    if (filtered && !known && !this.#closed) this.#context.listener.onFiltered();
  }

  failed(source: object, error: unknown): void {
    this.#failing.add(source);
    if (this.#closed || this.#reported.has(statusOf(error))) return;
    this.#reported.add(statusOf(error));
    this.#context.listener.onError(error instanceof Error ? error : new Error(String(error)), this.#name);
  }

  /** For a source of queries that has ended. */
  forget(source: object): void {
    this.#filtered.delete(source);
    if (this.#failing.delete(source)) queueMicrotask(() => this.#checkRecovery());
  }

  /** The listener hears nothing more. */
  close(): void {
    this.#closed = true;
  }

  #checkRecovery(): void {
    if (this.#closed || this.#failing.size > 0 || this.#reported.size === 0) return;
    this.#reported.clear();
    this.#context.listener.onRecovered(this.#name);
  }
}

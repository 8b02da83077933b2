import { RegistryError } from "../registry/port.js";
import type { Log } from "../util/log.js";

export interface RetryPolicy {
  /** With `-once`, a refusal may end the run, so the runner reports it and this class does not. */
  readonly once: boolean;
  /** For how long queries may fail. Absent: for ever. */
  readonly giveUpMs?: number | undefined;
}

export interface FailureListener {
  /** Time is up. */
  onGiveUp(error: Error): void;
  /** `refusalOf` has another answer. */
  onRefusal(): void;
}

const REFUSALS: readonly (number | undefined)[] = [400, 401, 403];

/** Logs each kind of failure once in an outage, however many queries it hits, and decides when to give up. */
export class FailureTracker {
  readonly #retryPolicy: RetryPolicy;
  readonly #log: Log;
  readonly #listener: FailureListener;
  readonly #refusals = new Map<string, Error>();
  readonly #failing = new Map<string, NodeJS.Timeout | undefined>();
  readonly #reported = new Set<number | undefined>();

  constructor(retryPolicy: RetryPolicy, log: Log, listener: FailureListener) {
    this.#retryPolicy = retryPolicy;
    this.#log = log;
    this.#listener = listener;
  }

  add(source: string, error: Error): void {
    const { once, giveUpMs } = this.#retryPolicy;
    const status = error instanceof RegistryError ? error.status : undefined;
    if (once && REFUSALS.includes(status)) {
      this.refuse(source, error);
      return;
    }
    if (giveUpMs === 0) {
      this.#listener.onGiveUp(error);
      return;
    }
    if (!this.#failing.has(source)) {
      const expire = (): void => this.#listener.onGiveUp(new Error(`out of retries: ${error.message}`));
      this.#failing.set(source, giveUpMs === undefined ? undefined : setTimeout(expire, giveUpMs).unref());
    }
    if (!this.#reported.has(status)) this.#log.warn(`${error.message}; retrying`);
    this.#reported.add(status);
  }

  refuse(source: string, error: Error): void {
    this.#refusals.set(source, error);
    this.#listener.onRefusal();
  }

  refusalOf(source: string): Error | undefined {
    return this.#refusals.get(source);
  }

  remove(source: string): void {
    this.#refusals.delete(source);
    clearTimeout(this.#failing.get(source));
    if (!this.#failing.delete(source) || this.#failing.size > 0) return;
    this.#reported.clear();
    this.#log.info("the failing queries have been answered, or are no longer needed");
  }
}

import type { BaseExchange } from "../../gateway/exchange.js";
import type { Cancellation } from "../../http/message.js";
import { StoreError } from "../../store/port.js";
import { addressKey } from "./client.js";
import type { BatchCounter } from "./counter.js";
import type { Quota } from "./quota.js";

/**
 * Runs `lookUp` if the request's address has quota left, and otherwise gives undefined without running it.
 * It counts nothing itself: the caller passes the request on to the limit stage, which counts or refuses it.
 * Rejects with a StoreError if the counter cannot be read and `on_store_error` is `reject`.
 */
export type GuessLimit = <T>(exchange: BaseExchange, lookUp: () => Promise<T>) => Promise<T | undefined>;

interface Guess {
  readonly cancellation: Cancellation;
  /** Settles the caller's promise, and never rejects. */
  run(): Promise<void>;
  skip(): void;
  fail(error: unknown): void;
}

const NEVER_CANCELLED = { cancelled: false };

/**
 * Keeps an address from trying more tokens than its quota allows. A wrong token is only counted after it was looked
 * up, so the lookups of one address go in rounds, each no larger than what is left of the quota.
 */
export class GuessLimiter {
  readonly #counter: BatchCounter;
  /** By counter key. An entry is there only while requests of that address wait or are looked up. */
  readonly #waiting = new Map<string, Guess[]>();

  constructor(counter: BatchCounter) {
    this.#counter = counter;
  }

  limit(quota: Quota): GuessLimit {
    return ({ client, cancellation }, lookUp) =>
      new Promise((resolve, fail) => {
        const run = (): Promise<void> => Promise.resolve().then(lookUp).then(resolve, fail);
        const guess = { cancellation, run, skip: () => resolve(undefined), fail };
        const address = addressKey(client.address);
        const queue = this.#waiting.get(quota.prefix + address);
        if (queue) queue.push(guess);
        else void this.#runRounds(quota, address, [guess]);
      });
  }

  async #runRounds(quota: Quota, address: string, queue: Guess[]): Promise<void> {
    this.#waiting.set(quota.prefix + address, queue);
    try {
      while (queue.length > 0) {
        const left = quota.burst - (await this.#used(quota, address));
        const round: Guess[] = [];
        for (const guess of queue.splice(0)) {
          if (left <= 0 || guess.cancellation.cancelled) guess.skip();
          else (round.length < left ? round : queue).push(guess);
        }
        await Promise.all(round.map((guess) => guess.run()));
      }
    } catch (error) {
      for (const guess of queue) guess.fail(error);
    }
    this.#waiting.delete(quota.prefix + address);
  }

  /** The read joins the counter's next batch, so its result includes the wrong tokens of the previous round. */
  #used(quota: Quota, address: string): Promise<number> {
    return new Promise((resolve, reject) =>
      this.#counter.add(quota, quota.prefix + address, {
        cancellation: NEVER_CANCELLED,
        peek: true,
        onCounted: resolve,
        onUnavailable: () => reject(new StoreError("the rate limit could not be checked")),
      }),
    );
  }
}

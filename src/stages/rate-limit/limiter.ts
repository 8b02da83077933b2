import { failure, refusal, refusedAs } from "../../gateway/answers.js";
import { internalError } from "../../gateway/contain.js";
import type { Answer, BaseExchange, Exchange, Handler, Reply, Stage } from "../../gateway/exchange.js";
import type { ApplicationEntry, Snapshot } from "../../gateway/snapshot.js";
import { type Field, Fields } from "../../http/fields.js";
import type { Cancellation } from "../../http/message.js";
import type { CountInGateway } from "../../store/fallback.js";
import type { Store } from "../../store/port.js";
import type { Log } from "../../util/log.js";
import { addressKey, clientKey } from "./client.js";
import { Guesses, type GuessLimit } from "./guesses.js";
import { type Claim, Ledger } from "./ledger.js";
import { type Quota, quotaOf, sharedQuota } from "./quota.js";

/** Makes the stages that limit requests. It outlives snapshots, and so do its counts. */
export class Limiter {
  readonly #ledger: Ledger;
  readonly #guesses: Guesses;
  readonly #log: Log;

  constructor(store: Pick<Store, "count">, log: Log, countInGateway?: CountInGateway) {
    this.#ledger = new Ledger(store, log, countInGateway);
    this.#guesses = new Guesses(this.#ledger);
    this.#log = log;
  }

  stage(quota: Quota): Stage {
    return this.#stage<Exchange>(quota, clientKey);
  }

  /** For looking up tokens that could be guessed. Undefined if the application has no quota. */
  guessLimit(entry: ApplicationEntry, rateLimiting: Snapshot["rate_limiting"]): GuessLimit | undefined {
    const quota = quotaOf(entry, rateLimiting);
    return quota && this.#guesses.limit(quota);
  }

  /** Always by address: whoever holds a token must not get more guesses at a password for it. */
  loginStage(rateLimiting: Snapshot["rate_limiting"]): Stage<BaseExchange> {
    return this.#stage(sharedQuota(rateLimiting), ({ client }) => addressKey(client.address));
  }

  #stage<T extends BaseExchange>(quota: Quota | undefined, keyOf: (exchange: T) => string): Stage<T> {
    if (!quota) return (next) => next;
    const { burst } = quota;
    const burstLine = Fields.line("X-RateLimit", String(burst));
    return (next) => {
      const gate: Gate<T> = { burst, burstLine, next, log: this.#log };
      return (exchange, reply) =>
        this.#ledger.enter(quota, keyOf(exchange), new Passage(gate, exchange, reply));
    };
  }
}

/** What all requests through one stage share. */
interface Gate<T extends BaseExchange> {
  readonly burst: number;
  readonly burstLine: Field;
  readonly next: Handler<T>;
  readonly log: Log;
}

/** One request's way through a gate. */
class Passage<T extends BaseExchange> implements Claim {
  readonly cancellation: Cancellation;
  readonly #gate: Gate<T>;
  readonly #exchange: T;
  readonly #reply: Reply;
  #remaining = 0;
  #answered = false;

  constructor(gate: Gate<T>, exchange: T, reply: Reply) {
    this.cancellation = exchange.cancellation;
    this.#gate = gate;
    this.#exchange = exchange;
    this.#reply = reply;
  }

  placed(place: number, remainingMs: number): void {
    const { burst, next } = this.#gate;
    this.#remaining = Math.max(0, burst - place);
    try {
      if (place > burst) this.#answer(tooMany(this.#exchange.id, remainingMs));
      else next(this.#exchange, (answer) => this.#answer(answer));
    } catch (error) {
      const answer = internalError(this.#gate.log, this.#exchange.id, error);
      if (!this.#answered) this.#fail(answer);
    }
  }

  uncounted(): void {
    this.#fail(failure(this.#exchange.id, "store_unavailable", "the rate limit could not be checked"));
  }

  #answer(answer: Answer): void {
    answer.headers.put(this.#gate.burstLine);
    answer.headers.put({
      key: "x-ratelimit-remaining",
      name: "X-RateLimit-Remaining",
      value: String(this.#remaining),
    });
    this.#reply(answer);
    this.#answered = true;
  }

  /** The rest of a batch is waiting further up the stack, so nothing may be thrown at it. */
  #fail(answer: Answer): void {
    try {
      this.#answer(answer);
    } catch (error) {
      internalError(this.#gate.log, this.#exchange.id, error);
    }
  }
}

function tooMany(requestId: string, remainingMs: number): Answer {
  const seconds = Math.max(1, Math.ceil(remainingMs / 1000));
  const answer = refusal(requestId, 429, "rate limit exceeded", `try again in ${seconds} s`);
  answer.headers.append("Retry-After", String(seconds));
  return refusedAs("rate_limited", answer);
}

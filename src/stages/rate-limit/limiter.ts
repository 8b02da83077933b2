import { failure, refusal, refusedAs } from "../../gateway/answers.js";
import { contained } from "../../gateway/contain.js";
import type { Answer, BaseExchange, Exchange, Handler, Reply, Stage } from "../../gateway/exchange.js";
import type { ApplicationEntry, Snapshot } from "../../gateway/snapshot.js";
import { checkedName, Field, Fields } from "../../http/fields.js";
import type { Cancellation } from "../../http/message.js";
import type { CountInGateway } from "../../store/fallback.js";
import type { Store } from "../../store/port.js";
import type { Log } from "../../util/log.js";
import { addressKey, counterKey } from "./client.js";
import { BatchCounter, type PendingRequest } from "./counter.js";
import { type GuessLimit, GuessLimiter } from "./guesses.js";
import { type Quota, quotaOf, sharedQuota } from "./quota.js";
import { keyBySource } from "./source.js";

const REMAINING = checkedName("X-RateLimit-Remaining");

/** Makes the stages that limit requests. It outlives snapshots, and so do its counts. */
export class Limiter {
  readonly #counter: BatchCounter;
  readonly #guesses: GuessLimiter;
  readonly #log: Log;

  constructor(store: Pick<Store, "count">, log: Log, countInGateway?: CountInGateway) {
    this.#counter = new BatchCounter(store, log, countInGateway);
    this.#guesses = new GuessLimiter(this.#counter);
    this.#log = log;
  }

  stage(quota: Quota): Stage {
    return this.#stage<Exchange>(quota, quota.source ? keyBySource(quota.source) : counterKey);
  }

  /** For looking up tokens that could be guessed. Undefined if the application has no quota. */
  guessLimit(entry: ApplicationEntry, rateLimiting: Snapshot["rate_limiting"]): GuessLimit | undefined {
    const quota = quotaOf(entry, rateLimiting);
    return quota && this.#guesses.limit(quota);
  }

  /**
   * Limits sign-ins. They are always counted by address, so that having a token gives nobody more guesses at a
   * password.
   */
  loginStage(rateLimiting: Snapshot["rate_limiting"]): Stage<BaseExchange> {
    const limit = this.#stage<BaseExchange>(
      sharedQuota(rateLimiting),
      (prefix, { client }) => prefix + addressKey(client.address),
    );
    // This stage is used outside a chain, so it must contain errors on both of its sides itself.
    return (next) => contained(limit(contained(next, this.#log)), this.#log);
  }

  #stage<T extends BaseExchange>(
    quota: Quota | undefined,
    keyOf: (prefix: string, exchange: T) => string,
  ): Stage<T> {
    if (!quota) return (next) => next;
    const { burst } = quota;
    const burstLine = quota.refills ? undefined : Fields.line("X-RateLimit", String(burst));
    return (next) => {
      const stage: StageSettings<T> = { burst, burstLine, next };
      return (exchange, reply) =>
        this.#counter.add(quota, keyOf(quota.prefix, exchange), new LimitedRequest(stage, exchange, reply));
    };
  }
}

/** What all requests through one stage share. */
interface StageSettings<T extends BaseExchange> {
  readonly burst: number;
  /** Absent for a token bucket, which has no window that the headers could tell of. */
  readonly burstLine: Field | undefined;
  readonly next: Handler<T>;
}

/**
 * One request in the stage. It is forwarded or refused once it has been counted. `next` and `reply` never throw,
 * since the chain contains errors, so one request cannot break the rest of its batch.
 */
class LimitedRequest<T extends BaseExchange> implements PendingRequest {
  readonly cancellation: Cancellation;
  readonly #stage: StageSettings<T>;
  readonly #exchange: T;
  readonly #reply: Reply;
  #remaining = 0;

  constructor(stage: StageSettings<T>, exchange: T, reply: Reply) {
    this.cancellation = exchange.cancellation;
    this.#stage = stage;
    this.#exchange = exchange;
    this.#reply = reply;
  }

  onCounted(position: number, remainingMs: number): void {
    const { burst, next } = this.#stage;
    this.#remaining = Math.max(0, burst - position);
    if (position > burst) this.#answer(tooMany(this.#exchange.id, remainingMs));
    else next(this.#exchange, (answer) => this.#answer(answer));
  }

  onUnavailable(): void {
    this.#answer(failure(this.#exchange.id, "store_unavailable", "the rate limit could not be checked"));
  }

  #answer(answer: Answer): void {
    const { burstLine } = this.#stage;
    if (burstLine) {
      answer.headers.put(burstLine);
      answer.headers.put(new Field(REMAINING, String(this.#remaining)));
    }
    this.#reply(answer);
  }
}

function tooMany(requestId: string, remainingMs: number): Answer {
  const seconds = Math.max(1, Math.ceil(remainingMs / 1000));
  const answer = refusal(requestId, 429, "rate limit exceeded", `try again in ${seconds} s`);
  answer.headers.append("Retry-After", String(seconds));
  return refusedAs("rate_limited", answer);
}

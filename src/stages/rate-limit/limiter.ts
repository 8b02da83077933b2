import { failure, refusal } from "../../gateway/answers.js";
import { internalError } from "../../gateway/contain.js";
import type { Answer, Exchange, Handler, Reply, Stage, Visit } from "../../gateway/exchange.js";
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

  stage(entry: ApplicationEntry, rateLimiting: Snapshot["rateLimiting"]): Stage {
    return this.#stage<Exchange>(quotaOf(entry, rateLimiting), clientKey);
  }

  /** For looking up tokens that could be guessed. Undefined if the application has no quota. */
  guessLimit(entry: ApplicationEntry, rateLimiting: Snapshot["rateLimiting"]): GuessLimit | undefined {
    const quota = quotaOf(entry, rateLimiting);
    return quota && this.#guesses.limit(quota);
  }

  /** Always by address: whoever holds a token must not get more guesses at a password for it. */
  loginStage(rateLimiting: Snapshot["rateLimiting"]): Stage<Visit> {
    return this.#stage(sharedQuota(rateLimiting), ({ client }) => addressKey(client.address));
  }

  #stage<T extends Visit>(quota: Quota | undefined, keyOf: (visit: T) => string): Stage<T> {
    if (!quota) return (next) => next;
    const { burst } = quota;
    const burstLine = Fields.line("X-RateLimit", String(burst));
    return (next) => {
      const gate: Gate<T> = { burst, burstLine, next, log: this.#log };
      return (visit, reply) => this.#ledger.enter(quota, keyOf(visit), new Passage(gate, visit, reply));
    };
  }
}

/** What all requests through one stage share. */
interface Gate<T extends Visit> {
  readonly burst: number;
  readonly burstLine: Field;
  readonly next: Handler<T>;
  readonly log: Log;
}

/** One request's way through a gate. */
class Passage<T extends Visit> implements Claim {
  readonly cancellation: Cancellation;
  readonly #gate: Gate<T>;
  readonly #visit: T;
  readonly #reply: Reply;
  #remaining = 0;
  #answered = false;

  constructor(gate: Gate<T>, visit: T, reply: Reply) {
    this.cancellation = visit.cancellation;
    this.#gate = gate;
    this.#visit = visit;
    this.#reply = reply;
  }

  placed(place: number, remainingMs: number): void {
    const { burst, next } = this.#gate;
    this.#remaining = Math.max(0, burst - place);
    try {
      if (place > burst) this.#answer(tooMany(this.#visit.id, remainingMs));
      else next(this.#visit, (answer) => this.#answer(answer));
    } catch (error) {
      const answer = internalError(this.#gate.log, this.#visit.id, error);
      if (!this.#answered) this.#fail(answer);
    }
  }

  uncounted(): void {
    this.#fail(failure(this.#visit.id, "store_unavailable", "the rate limit could not be checked"));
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
      internalError(this.#gate.log, this.#visit.id, error);
    }
  }
}

function tooMany(requestId: string, remainingMs: number): Answer {
  const seconds = Math.max(1, Math.ceil(remainingMs / 1000));
  const answer = refusal(requestId, 429, "rate limit exceeded", `try again in ${seconds} s`);
  answer.headers.append("Retry-After", String(seconds));
  return answer;
}

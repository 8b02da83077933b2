import type { Cancellation } from "../../http/message.js";
import { type CountInGateway, FallbackCounters } from "../../store/fallback.js";
import { type CounterState, type Increment, type Store, StoreError } from "../../store/port.js";
import { type Log, messageOf } from "../../util/log.js";
import { Exhausted } from "./exhausted.js";
import type { Quota } from "./quota.js";

/** A request that waits for its place. One of its methods is called, unless it is cancelled; neither may throw. */
export interface Claim {
  readonly cancellation: Pick<Cancellation, "cancelled">;
  /** It is not counted, and its `place` is the number of requests that the window has had. */
  readonly onlyAsks?: boolean;
  /** `place` is 1 for the first request of a window. */
  placed(place: number, remainingMs: number): void;
  uncounted(): void;
}

/** The requests of one client under one quota, in order of arrival. */
interface Line {
  readonly key: string;
  quota: Quota;
  claims: Claim[];
}

/** Redis does nothing else while it counts a batch. */
const MAX_BATCH_CLIENTS = 1000;
const MAX_BATCHES_IN_FLIGHT = 8;
const MAX_WAITING = 50_000;

/**
 * Gives each request its place in its client's window. The requests of one event-loop turn share one call to the
 * store. That stays exact: adding n and getting t back reserves the places t - n + 1 to t, whoever else counts.
 */
export class Ledger {
  readonly #store: Pick<Store, "count">;
  readonly #log: Log;
  readonly #countInGateway: CountInGateway | undefined;
  readonly #exhausted = new Exhausted();
  readonly #fallback = new FallbackCounters();
  readonly #lines = new Map<string, Line>();
  #waiting = 0;
  #inFlight = 0;
  #scheduled = false;
  #failing = false;

  constructor(store: Pick<Store, "count">, log: Log, countInGateway?: CountInGateway) {
    this.#countInGateway = countInGateway;
    this.#store = store;
    this.#log = log;
  }

  enter(quota: Quota, client: string, claim: Claim): void {
    const key = quota.prefix + client;
    const remainingMs = this.#exhausted.remainingMs(key);
    if (remainingMs !== undefined) claim.placed(quota.burst + 1, remainingMs);
    else if (this.#waiting >= MAX_WAITING) void this.#settleWithoutStore([{ key, quota, claims: [claim] }]);
    else this.#queue(key, quota, claim);
  }

  #queue(key: string, quota: Quota, claim: Claim): void {
    const line = this.#lines.get(key);
    if (line) {
      // The key fixes the numbers, but a reload may have changed the policy.
      line.quota = quota;
      line.claims.push(claim);
    } else this.#lines.set(key, { key, quota, claims: [claim] });
    this.#waiting++;
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled || this.#lines.size === 0) return;
    this.#scheduled = true;
    setImmediate(this.#flush);
  }

  readonly #flush = (): void => {
    this.#scheduled = false;
    while (this.#lines.size > 0 && this.#inFlight < MAX_BATCHES_IN_FLIGHT) {
      const batch = this.#takeBatch();
      if (batch.length > 0) void this.#send(batch);
    }
  };

  #takeBatch(): Line[] {
    const batch: Line[] = [];
    for (const line of this.#lines.values()) {
      this.#lines.delete(line.key);
      this.#waiting -= line.claims.length;
      line.claims = line.claims.filter((claim) => !claim.cancellation.cancelled);
      if (line.claims.length > 0 && batch.push(line) === MAX_BATCH_CLIENTS) break;
    }
    return batch;
  }

  async #send(batch: readonly Line[]): Promise<void> {
    // A window's end is reckoned from before the call, so that nobody is refused from memory after it.
    const sentAt = performance.now();
    this.#inFlight++;
    const tallies = await this.#ask(batch.map(countOf));
    if (!tallies) await this.#settleWithoutStore(batch, this.#countInGateway);
    this.#inFlight--;
    this.#schedule();
    for (const [index, tally] of tallies?.entries() ?? []) this.#settle(batch[index] as Line, tally, sentAt);
  }

  async #ask(counts: readonly Increment[]): Promise<readonly CounterState[] | undefined> {
    try {
      const tallies = await this.#store.count(counts);
      if (this.#failing) this.#log.info("rate limits are counted in the store again");
      this.#failing = false;
      return tallies;
    } catch (error) {
      const level = error instanceof StoreError ? "warn" : "error";
      if (!this.#failing) this.#log[level](`rate limits follow on_store_error: ${messageOf(error)}`);
      this.#failing = true;
      return undefined;
    }
  }

  #settle({ key, quota, claims }: Line, tally: CounterState, sentAt: number): void {
    if (tally.count >= quota.burst) this.#exhausted.add(key, sentAt + tally.remainingMs);
    if (quota.onStoreError === "local") this.#fallback.follow(key, tally, amountOf(claims));
    place(claims, tally);
  }

  async #settleWithoutStore(batch: readonly Line[], countInGateway?: CountInGateway): Promise<void> {
    const lines = batch.filter(({ quota }) => quota.onStoreError === "local");
    const refused = batch.flatMap(({ quota, claims }) => (quota.onStoreError === "local" ? [] : claims));
    for (const claim of refused) if (!claim.cancellation.cancelled) claim.uncounted();

    const own = lines.map((line) => this.#fallback.count(countOf(line)));
    const counts = own.map(({ count, remainingMs }, index) => ({
      ...countOf(lines[index] as Line),
      windowMs: Math.max(1, remainingMs),
      atLeast: count,
    }));
    const tallies = countInGateway && lines.length > 0 ? await countInGateway(counts).catch(() => own) : own;
    for (const [index, { claims }] of lines.entries()) place(claims, tallies[index] as CounterState);
  }
}

function amountOf(claims: readonly Claim[]): number {
  let amount = 0;
  for (const claim of claims) if (!claim.onlyAsks) amount++;
  return amount;
}

function countOf({ key, quota, claims }: Line): Increment {
  return { key, amount: amountOf(claims), windowMs: quota.windowMs };
}

function place(claims: readonly Claim[], { count, remainingMs }: CounterState): void {
  let last = count - amountOf(claims);
  for (const claim of claims) {
    const place = claim.onlyAsks ? count : ++last;
    if (!claim.cancellation.cancelled) claim.placed(place, remainingMs);
  }
}

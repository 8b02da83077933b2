import type { Cancellation } from "../../http/message.js";
import { type CountInGateway, endingIn, FallbackCounters } from "../../store/fallback.js";
import { type CounterState, type Increment, type Store, StoreError } from "../../store/port.js";
import { type Log, messageOf } from "../../util/log.js";
import type { Quota } from "./quota.js";

/**
 * A request that waits to be counted. Exactly one of its methods is called, unless it is cancelled. Neither may
 * throw.
 */
export interface PendingRequest {
  readonly cancellation: Pick<Cancellation, "cancelled">;
  /** Only reads the counter. The `position` that it gets is the number of requests that the window has had so far. */
  readonly peek?: boolean;
  /** `position` is 1 for the first request of a window. */
  onCounted(position: number, remainingMs: number): void;
  onUnavailable(): void;
}

/** The requests of one client under one quota, in order of arrival. */
interface ClientQueue {
  readonly key: string;
  quota: Quota;
  requests: PendingRequest[];
}

/** Redis does nothing else while it counts a batch. */
const MAX_BATCH_CLIENTS = 1000;
const WORTHWHILE_BATCH = 32;
const MAX_BATCHES_IN_FLIGHT = 8;
const MAX_WAITING = 50_000;

/**
 * Counts requests, and tells each its position in its client's window. Requests that arrive together
 * share one call to the store. That is still exact: if adding n gives the total t, the positions t - n + 1 to t
 * belong to this batch, whoever else is counting.
 */
export class BatchCounter {
  readonly #store: Pick<Store, "count">;
  readonly #log: Log;
  readonly #countInGateway: CountInGateway | undefined;
  readonly #overLimit = new OverLimitCache();
  readonly #fallback = new FallbackCounters();
  #queues = new Map<string, ClientQueue>();
  #waiting = 0;
  #waitingAtLastTurn = 0;
  #inFlight = 0;
  #scheduled = false;
  #failing = false;

  constructor(store: Pick<Store, "count">, log: Log, countInGateway?: CountInGateway) {
    this.#countInGateway = countInGateway;
    this.#store = store;
    this.#log = log;
  }

  add(quota: Quota, key: string, request: PendingRequest): void {
    const remainingMs = this.#overLimit.remainingMs(key);
    if (remainingMs !== undefined) request.onCounted(quota.burst + 1, remainingMs);
    else if (this.#waiting >= MAX_WAITING)
      void this.#settleWithoutStore([{ key, quota, requests: [request] }]);
    else this.#enqueue(key, quota, request);
  }

  #enqueue(key: string, quota: Quota, request: PendingRequest): void {
    const queue = this.#queues.get(key);
    if (queue) {
      // The quota's numbers are part of the key, but a reload may have changed `on_store_error`.
      queue.quota = quota;
      queue.requests.push(request);
    } else this.#queues.set(key, { key, quota, requests: [request] });
    this.#waiting++;
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled || this.#queues.size === 0) return;
    this.#scheduled = true;
    setImmediate(this.#flush);
  }

  readonly #flush = (): void => {
    // A call to the store costs as much as several requests. So while each turn brings more, a small batch waits.
    const isGrowing = this.#waiting > this.#waitingAtLastTurn;
    if (isGrowing && this.#waiting < WORTHWHILE_BATCH) {
      this.#waitingAtLastTurn = this.#waiting;
      setImmediate(this.#flush);
      return;
    }
    this.#waitingAtLastTurn = 0;
    this.#scheduled = false;
    while (this.#queues.size > 0 && this.#inFlight < MAX_BATCHES_IN_FLIGHT) {
      const batch = this.#takeBatch();
      if (batch.length > 0) void this.#send(batch);
    }
  };

  #takeBatch(): ClientQueue[] {
    const batch: ClientQueue[] = [];
    // A map that lives long and has entries deleted all the time keeps them alive in V8 until the next full collection.
    const queues = this.#queues;
    this.#queues = new Map();
    for (const queue of queues.values()) {
      if (batch.length === MAX_BATCH_CLIENTS) {
        this.#queues.set(queue.key, queue);
        continue;
      }
      this.#waiting -= queue.requests.length;
      if (queue.requests.some(isCancelled))
        queue.requests = queue.requests.filter((request) => !isCancelled(request));
      if (queue.requests.length > 0) batch.push(queue);
    }
    return batch;
  }

  async #send(batch: readonly ClientQueue[]): Promise<void> {
    // The window's end is measured from before the call, so that the local cache never refuses a client after it has
    // ended.
    const sentAt = performance.now();
    this.#inFlight++;
    const tallies = await this.#ask(batch.map(countOf));
    if (!tallies) await this.#settleWithoutStore(batch, this.#countInGateway);
    this.#inFlight--;
    this.#schedule();
    for (const [index, tally] of tallies?.entries() ?? [])
      this.#settle(batch[index] as ClientQueue, tally, sentAt);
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

  #settle(queue: ClientQueue, tally: CounterState, sentAt: number): void {
    const { key, quota, requests } = queue;
    if (tally.count >= quota.burst) this.#overLimit.add(key, sentAt + tally.remainingMs);
    if (quota.onStoreError === "local") this.#fallback.follow(countOf(queue), tally);
    assignPositions(requests, tally);
  }

  async #settleWithoutStore(batch: readonly ClientQueue[], countInGateway?: CountInGateway): Promise<void> {
    const queues = batch.filter(({ quota }) => quota.onStoreError === "local");
    const refused = batch.flatMap(({ quota, requests }) => (quota.onStoreError === "local" ? [] : requests));
    for (const request of refused) if (!request.cancellation.cancelled) request.onUnavailable();

    const own = queues.map((queue) => this.#fallback.count(countOf(queue)));
    const counts = own.map(({ count, remainingMs }, index) => ({
      ...endingIn(countOf(queues[index] as ClientQueue), remainingMs),
      atLeast: count,
    }));
    const tallies = countInGateway && queues.length > 0 ? await countInGateway(counts).catch(() => own) : own;
    for (const [index, { requests }] of queues.entries())
      assignPositions(requests, tallies[index] as CounterState);
  }
}

const isCancelled = ({ cancellation }: PendingRequest): boolean => cancellation.cancelled;

function amountOf(requests: readonly PendingRequest[]): number {
  let amount = 0;
  for (const request of requests) if (!request.peek) amount++;
  return amount;
}

function countOf({ key, quota, requests }: ClientQueue): Increment {
  const increment = { key, amount: amountOf(requests), windowMs: quota.windowMs };
  return quota.refills ? { ...increment, capacity: quota.burst } : increment;
}

function assignPositions(requests: readonly PendingRequest[], { count, remainingMs }: CounterState): void {
  let last = count - amountOf(requests);
  for (const request of requests) {
    const position = request.peek ? count : ++last;
    if (!request.cancellation.cancelled) request.onCounted(position, remainingMs);
  }
}

/** Short, so that an operator who deletes a counter sees the effect. */
const OVER_LIMIT_TTL_MS = 1000;
const MAX_CLIENTS = 10_000;

/**
 * Remembers the clients that have used up their quota, so that their further requests are refused without asking the
 * store.
 */
class OverLimitCache {
  readonly #clients = new Map<string, { readonly validUntil: number; readonly endsAt: number }>();

  /** `endsAt` is the end of the window, by `performance.now()`. */
  add(key: string, endsAt: number): void {
    // Forgetting a client is harmless, since the store is then asked again.
    if (this.#clients.size >= MAX_CLIENTS) this.#clients.clear();
    this.#clients.set(key, { endsAt, validUntil: Math.min(endsAt, performance.now() + OVER_LIMIT_TTL_MS) });
  }

  /** The time left in the client's window, if it is known to have no requests left. */
  remainingMs(key: string): number | undefined {
    const known = this.#clients.get(key);
    if (!known) return undefined;
    const now = performance.now();
    if (now < known.validUntil) return known.endsAt - now;
    this.#clients.delete(key);
    return undefined;
  }
}

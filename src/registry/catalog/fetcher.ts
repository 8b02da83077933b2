import { pause, type TokenBucket } from "../../util/backoff.js";
import type { ServiceHealth } from "../model.js";
import type { CatalogContext, DatacenterClient, TimedResult } from "./datacenter-client.js";
import type { FollowedService } from "./followed.js";
import { WorkQueue } from "./work-queue.js";

/** This many failures in a row mean an outage rather than a problem with one service, and the queues slow down. */
const OUTAGE_AFTER = 5;
const RETRY_MS = 1500;

/** What the fetcher, the poller and the list watches of one datacenter share. They stop when `signal` aborts. */
export interface DatacenterContext extends CatalogContext {
  readonly client: DatacenterClient;
  readonly services: ReadonlyMap<string, FollowedService>;
  readonly signal: AbortSignal;
  /** Whether the listener has no data at all for the service. If so, even a stale answer is better than none. */
  lacks(service: FollowedService): boolean;
  /** Stores an answer from the servers. Returns true if the service has changed. */
  accept(service: FollowedService, answer: TimedResult<readonly ServiceHealth[]>): boolean;
}

/** Reads services from the Consul servers, and retries until it succeeds. A service has one read at a time. */
export class Fetcher {
  readonly #context: DatacenterContext;
  /** There are two queues, so that a changed service does not wait behind thousands of first reads. */
  readonly #firstLoads: WorkQueue<FollowedService>;
  readonly #changes: WorkQueue<FollowedService>;
  #failures = 0;

  constructor(context: DatacenterContext) {
    const { budget } = context;
    this.#context = context;
    this.#firstLoads = new WorkQueue(4, (service) => this.#fetch(service, budget.firstLoads));
    this.#changes = new WorkQueue(4, (service) => this.#fetch(service, budget.serverReads));
  }

  /** Makes sure that a read of the service begins after this call. */
  request(service: FollowedService): void {
    if (service.known) service.staleSince ??= performance.now();
    if (service.readPending) return;
    service.readPending = true;
    if (!service.reading) this.#enqueue(service);
  }

  /**
   * Like `request`, but it skips the queues unless a read is already pending or under way. Returns true if its own
   * read found a change.
   */
  async fetchNow(service: FollowedService): Promise<boolean> {
    if (service.readPending || service.reading) {
      this.request(service);
      return false;
    }
    service.readPending = true;
    return this.#fetch(service, this.#context.budget.serverReads);
  }

  #enqueue(service: FollowedService): void {
    (service.known ? this.#changes : this.#firstLoads).add(service);
  }

  async #fetch(service: FollowedService, pace: TokenBucket): Promise<boolean> {
    const { registry, client, signal, lacks, accept } = this.#context;
    if (!this.#isWanted(service)) return false;
    await pace.take(signal);
    if (!this.#isWanted(service)) return false;
    service.reading = true;
    try {
      const answer = await client.read((query) => {
        service.readPending = false;
        service.readAt = performance.now();
        return service.read(registry, lacks(service) ? { ...query, maxStaleMs: Infinity } : query);
      }, signal);
      if (!this.#isWanted(service)) return false;
      this.#failures = 0;
      const changed = accept(service, answer);
      // The listener may have dropped the service just now.
      if (!this.#isWanted(service)) return false;
      service.reading = false;
      if (service.readPending) this.#enqueue(service);
      client.succeeded(service);
      return changed;
    } catch (error) {
      if (!this.#isWanted(service)) return false;
      service.reading = false;
      service.readPending = true;
      if (service.known) service.staleSince ??= service.readAt;
      client.failed(service, error);
      const retry = pause(RETRY_MS * (0.5 + Math.random()), signal).then(() => this.#enqueue(service));
      if (++this.#failures >= OUTAGE_AFTER) await retry;
      return false;
    }
  }

  #isWanted(service: FollowedService): boolean {
    return !this.#context.signal.aborted && this.#context.services.get(service.key) === service;
  }
}

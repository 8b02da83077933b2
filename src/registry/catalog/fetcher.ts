import { pause, type TokenBucket } from "../../util/backoff.js";
import type { ServiceHealth } from "../model.js";
import type { CatalogContext, DatacenterClient, TimedResult } from "./datacenter-client.js";
import type { FollowedService } from "./followed.js";
import { WorkQueue } from "./work-queue.js";

/** So many failures in a row are an outage, and not the trouble of one service. */
const OUTAGE_AFTER = 5;
const RETRY_MS = 1500;

/** What the parts that follow one datacenter work on, until `signal` aborts. */
export interface DatacenterContext extends CatalogContext {
  readonly queries: DatacenterClient;
  readonly services: ReadonlyMap<string, FollowedService>;
  readonly signal: AbortSignal;
  /** Whether the listener has nothing of the service, so that any stale answer is better than none. */
  lacks(service: FollowedService): boolean;
  /** Takes an answer of the servers, and tells whether it changed what is held. */
  accept(service: FollowedService, answer: TimedResult<readonly ServiceHealth[]>): boolean;
}

/** Reads services from the servers, never one twice at once, and tries again until it succeeds. */
export class Fetcher {
  readonly #scope: DatacenterContext;
  /** Apart, so that a change does not queue behind thousands of first loads. */
  readonly #firstLoads: WorkQueue<FollowedService>;
  readonly #changes: WorkQueue<FollowedService>;
  #failures = 0;

  constructor(scope: DatacenterContext) {
    const { budget } = scope;
    this.#scope = scope;
    this.#firstLoads = new WorkQueue(4, (service) => this.#fetch(service, budget.firstLoads));
    this.#changes = new WorkQueue(4, (service) => this.#fetch(service, budget.serverReads));
  }

  /** Sees to it that a read begins after this call. */
  request(service: FollowedService): void {
    if (service.held) service.staleSince ??= performance.now();
    if (service.due) return;
    service.due = true;
    if (!service.reading) this.#enqueue(service);
  }

  /** The same, but outside the queues if the service is not being read already. Tells whether it found a change. */
  async fetchNow(service: FollowedService): Promise<boolean> {
    if (service.due || service.reading) {
      this.request(service);
      return false;
    }
    service.due = true;
    return this.#fetch(service, this.#scope.budget.serverReads);
  }

  #enqueue(service: FollowedService): void {
    (service.held ? this.#changes : this.#firstLoads).add(service);
  }

  async #fetch(service: FollowedService, pace: TokenBucket): Promise<boolean> {
    const { registry, queries, signal, lacks, accept } = this.#scope;
    if (!this.#isWanted(service)) return false;
    await pace.take(signal);
    if (!this.#isWanted(service)) return false;
    service.reading = true;
    try {
      const answer = await queries.read((query) => {
        service.due = false;
        service.readAt = performance.now();
        return registry.health(service.name, lacks(service) ? { ...query, maxStaleMs: Infinity } : query);
      }, signal);
      if (!this.#isWanted(service)) return false;
      this.#failures = 0;
      const changed = accept(service, answer);
      // The listener may have dropped the service just now.
      if (!this.#isWanted(service)) return false;
      service.reading = false;
      if (service.due) this.#enqueue(service);
      queries.succeeded(service);
      return changed;
    } catch (error) {
      if (!this.#isWanted(service)) return false;
      service.reading = false;
      service.due = true;
      if (service.held) service.staleSince ??= service.readAt;
      queries.failed(service, error);
      const retry = pause(RETRY_MS * (0.5 + Math.random()), signal).then(() => this.#enqueue(service));
      if (++this.#failures >= OUTAGE_AFTER) await retry;
      return false;
    }
  }

  #isWanted(service: FollowedService): boolean {
    return !this.#scope.signal.aborted && this.#scope.services.get(service.key) === service;
  }
}

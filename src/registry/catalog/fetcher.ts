import { pause, type TokenBucket } from "../../util/backoff.js";
import type { ServiceHealth } from "../model.js";
import type { Followed } from "./followed.js";
import type { Context, Link } from "./link.js";
import { WorkQueue } from "./work-queue.js";

/** So many failures in a row are an outage, and not the trouble of one service. */
const OUTAGE_AFTER = 5;
const RETRY_MS = 1500;

/** What the feeds, fetches and sweeps of one datacenter work on, until `signal` aborts. */
export interface Scope extends Context {
  readonly link: Link;
  readonly services: ReadonlyMap<string, Followed>;
  readonly signal: AbortSignal;
  accept(service: Followed, entries: readonly ServiceHealth[]): void;
}

/** Fetches services, never one twice at once, and tries again until it succeeds. */
export class Fetcher {
  readonly #scope: Scope;
  readonly #overtaken: (service: Followed) => boolean;
  /** Apart, so that a change does not queue behind thousands of first loads. */
  readonly #firstLoads: WorkQueue<Followed>;
  readonly #changes: WorkQueue<Followed>;
  #failures = 0;

  constructor(scope: Scope, overtaken: (service: Followed) => boolean) {
    const { budget } = scope;
    this.#scope = scope;
    this.#overtaken = overtaken;
    this.#firstLoads = new WorkQueue(4, (service) => this.#work(service, budget.firstLoads));
    this.#changes = new WorkQueue(4, (service) => this.#work(service, budget.changes));
  }

  /** Sees to it that a fetch begins after this call. */
  request(service: Followed): void {
    if (service.due) return;
    service.due = true;
    if (!service.fetching) this.#enqueue(service);
  }

  /** Fetches at once, outside the queues. */
  async fetch(service: Followed): Promise<void> {
    const { registry, link, signal, accept } = this.#scope;
    if (!this.#wanted(service)) return;
    service.fetching = true;
    try {
      const result = await link.read((query) => {
        service.due = false;
        service.fetchedAt = performance.now();
        return registry.health(service.name, query);
      }, signal);
      if (!this.#wanted(service)) return;
      this.#failures = 0;
      accept(service, result.value);
      if (!this.#wanted(service)) return;
      service.fetching = false;
      service.due ||= this.#overtaken(service);
      if (service.due) this.#enqueue(service);
      link.succeeded(service, result);
    } catch (error) {
      if (!this.#wanted(service)) return;
      service.fetching = false;
      service.due = true;
      link.failed(service, error);
      const retry = pause(RETRY_MS * (0.5 + Math.random()), signal).then(() => this.#enqueue(service));
      if (++this.#failures >= OUTAGE_AFTER) await retry;
    }
  }

  #enqueue(service: Followed): void {
    (service.held ? this.#changes : this.#firstLoads).add(service);
  }

  async #work(service: Followed, pace: TokenBucket): Promise<void> {
    if (!this.#wanted(service)) return;
    await pace.take(this.#scope.signal);
    await this.fetch(service);
  }

  #wanted(service: Followed): boolean {
    return !this.#scope.signal.aborted && this.#scope.services.get(service.key) === service;
  }
}

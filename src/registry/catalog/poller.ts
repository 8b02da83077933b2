import { pause, type TokenBucket } from "../../util/backoff.js";
import { isRefusal } from "../port.js";
import { versionFingerprint } from "./compare.js";
import type { DatacenterContext, Fetcher } from "./fetcher.js";
import type { FollowedService } from "./followed.js";
import type { ListWatches } from "./list-watches.js";
import { scanNodes } from "./node-scan.js";
import { WorkQueue } from "./work-queue.js";

/**
 * How often a service is polled, with and without traffic. A change must be live within 1 s and 5 s, and these
 * periods leave time to read the service and tell the workers.
 */
const BUSY_PERIOD_MS = 500;
const IDLE_PERIOD_MS = 4000;
const TICK_MS = 50;
/** How far the agent's cache may be behind the servers in normal operation. */
const CACHE_LAG_MS = 1000;
/** The longest that an agent waits before it tries again to refresh its cache. */
export const CACHE_RETRY_MS = 60_000;
/** A node scan sends one query for each node, and at most ten a second. */
const SCAN_MS_PER_NODE = 100;
/**
 * A datacenter without blocking queries that has at most this many services polls them all as if they had traffic.
 */
const FEW_SERVICES = 10;
/**
 * The fractional parts of the multiples of this number are spread evenly between 0 and 1, however many there are.
 */
const GOLDEN_RATIO = 0.618033988749895;

interface PollState {
  /** At which point of each period the service is polled, from 0 to 1. This spreads the polls over the period. */
  readonly phase: number;
  polledAt: number;
  /** When `noteChangeOf` was last called for this service. */
  changeNotedAt: number;
  queued: boolean;
  /** The index of the last answer from the agent's cache that was compared with the known instances. */
  cacheIndex?: bigint;
}

export interface PollerOptions {
  readonly fetcher: Fetcher;
  readonly lists: ListWatches | undefined;
  /** True while the datacenter does not answer. No polls are sent then. */
  isPaused(): boolean;
  /** A poll has found a change that the service's own blocking query did not report. */
  onMissedByWatch(service: FollowedService): void;
}

/**
 * Finds out which service has changed when no blocking query shows it, by asking about each service in turn.
 * Services with traffic are asked about more often than the others. Polling stops once every service has been
 * confirmed since the last such change. In a datacenter without blocking queries, it never stops.
 *
 * A poll asks the agent's cache, which costs the Consul servers nothing. The cached answer is only compared and
 * never used, since it may be older than what is already known. If it differs, the service is read from the servers.
 *
 * Where a few nodes carry many services, a node scan (`scanNodes`) takes the place of the polls.
 */
export class Poller {
  readonly #context: DatacenterContext;
  readonly #options: PollerOptions;
  readonly #states = new WeakMap<FollowedService, PollState>();
  readonly #busy: WorkQueue<FollowedService>;
  readonly #idle: WorkQueue<FollowedService>;
  #phases = 0;
  /** When `noteChange` was last called. A service that was last confirmed before this needs a poll. */
  #changedAt = -Infinity;
  /** Until this time, polls go to the servers, because the agent's cache is out of date or refuses them. */
  #bypassCacheUntil = -Infinity;
  #scanning = false;
  #nextScanAt = -Infinity;
  /** No node scan starts before this time. It is set after a scan has failed and after an outage. */
  #noScanUntil = -Infinity;
  #running = false;

  constructor(context: DatacenterContext, options: PollerOptions) {
    const { readCount, busyPolls, idlePolls } = context.budget;
    this.#context = context;
    this.#options = options;
    this.#busy = new WorkQueue(Math.min(readCount, 24), (service) => this.#poll(service, busyPolls));
    this.#idle = new WorkQueue(Math.min(Math.ceil(readCount / 2), 12), (service) =>
      this.#poll(service, idlePolls),
    );
  }

  /** Records that any service may have changed, so that all are polled. */
  noteChange(): void {
    this.#changedAt = performance.now();
    for (const service of this.#context.services.values()) {
      if (service.known && !service.watch?.live) service.staleSince ??= this.#changedAt;
    }
    this.wake();
  }

  /** Records that this service may have changed, so that it is polled. */
  noteChangeOf(service: FollowedService): void {
    this.#stateOf(service).changeNotedAt = performance.now();
    this.wake();
  }

  /**
   * After an outage or a restore: polls every service without waiting for its turn. For `bypassCacheMs`, polls go to
   * the servers, because the agent's cache may be out of date.
   */
  catchUp(bypassCacheMs: number): void {
    this.#bypassCache(bypassCacheMs);
    this.#noScanUntil = performance.now() + IDLE_PERIOD_MS;
    for (const service of this.#context.services.values()) this.#stateOf(service).polledAt = -Infinity;
    this.noteChange();
  }

  /** Records that the known instances of the service were current at `time`, or at worst `lagMs` earlier. */
  confirm(service: FollowedService, time: number, lagMs = 0): void {
    service.confirmedAt = Math.max(service.confirmedAt, time - lagMs);
    const current = service.watch?.live || (this.#options.lists?.live && time >= this.#changedAt);
    if (!service.readPending)
      service.staleSince = current ? undefined : Math.max(service.staleSince ?? time, time);
    if (this.#needsPoll(service)) this.wake();
  }

  /** Starts the polling loop, unless it is running. The loop ends when no service needs a poll. */
  wake(): void {
    if (!this.#running) void this.#run();
  }

  async #run(): Promise<void> {
    const { signal } = this.#context;
    this.#running = true;
    // One write often wakes several list watches. Once they have all answered, fewer services may need a poll.
    await pause(5, signal);
    while (!signal.aborted && this.#tick()) await pause(TICK_MS, signal);
    this.#running = false;
  }

  /** Queues the polls that are due. Returns false once no service needs a poll. */
  #tick(): boolean {
    const { lists, isPaused } = this.#options;
    const unconfirmed = [...this.#context.services.values()].filter((service) => this.#needsPoll(service));
    if (unconfirmed.length === 0) return false;
    if (isPaused() || lists?.started === false) return true;
    const now = performance.now();
    const nodes = this.#nodesToScan(now);
    const scanPeriodMs = nodes ? nodes.size * SCAN_MS_PER_NODE : Infinity;
    if (nodes && !this.#scanning && now >= this.#nextScanAt) void this.#scan(nodes, unconfirmed);

    for (const service of unconfirmed) {
      const state = this.#stateOf(service);
      const busy = this.#isBusy(service);
      const periodMs = busy ? BUSY_PERIOD_MS : IDLE_PERIOD_MS;
      // Skip a service that is about to be read anyway, or that the node scans cover often enough.
      if (state.queued || service.readPending || service.reading || scanPeriodMs <= periodMs) continue;
      // Time is divided into rounds of one period each, and a service is polled once in each round.
      const round = (time: number): number => Math.floor(time / periodMs + state.phase);
      if (round(now) === round(state.polledAt)) continue;
      state.queued = true;
      (busy ? this.#busy : this.#idle).add(service);
    }
    return true;
  }

  /**
   * A service needs a poll if no blocking query covers it, or if it has not been confirmed since the last change
   * that may concern it. That holds even if it has its own blocking query: after a snapshot is restored, that query
   * may be waiting for an index that no longer exists.
   */
  #needsPoll(service: FollowedService): boolean {
    const { known, watch, confirmedAt } = service;
    if (!known) return false;
    const isCovered = watch !== undefined || this.#options.lists?.live;
    return !isCovered || confirmedAt < Math.max(this.#changedAt, this.#stateOf(service).changeNotedAt);
  }

  /** Whether the service is polled at the faster rate. One with a working blocking query never is. */
  #isBusy({ watch, load }: FollowedService): boolean {
    if (watch?.live) return false;
    return load > 0 || (!watch && !this.#options.lists && this.#context.services.size <= FEW_SERVICES);
  }

  async #poll(service: FollowedService, pace: TokenBucket): Promise<void> {
    const { signal, services } = this.#context;
    const { fetcher, lists, onMissedByWatch } = this.#options;
    const state = this.#stateOf(service);
    await pace.take(signal);
    state.polledAt = performance.now();
    // Without list watches, a poll of a watched service is there to check its blocking query. The agent answers that
    // query from the same cache, so such a poll must go to the servers.
    const useCache = state.polledAt > this.#bypassCacheUntil && (lists !== undefined || !service.watch);
    const wanted = !signal.aborted && services.get(service.key) === service && this.#needsPoll(service);
    if (wanted && !(useCache && (await this.#isConfirmedByCache(service, state)))) {
      const changed = await fetcher.fetchNow(service);
      if (changed && service.watch && !signal.aborted) onMissedByWatch(service);
    }
    state.queued = false;
  }

  /** Asks the agent's cache, and confirms the service if the answer matches what is known of it. */
  async #isConfirmedByCache(service: FollowedService, state: PollState): Promise<boolean> {
    const { registry, client, signal, options } = this.#context;
    const answer = await client
      .read((query) => service.read(registry, { ...query, cached: true }), signal)
      .catch((error: unknown) => {
        if (isRefusal(error)) this.#bypassCache(CACHE_RETRY_MS);
      });
    if (!answer || answer.staleMs || !service.known) return false;
    const { value, index, askedAt } = answer;
    // The same index means the same answer, except for 1: Consul gives that to anything that has never existed.
    const isUnchanged = index > 1n && index === state.cacheIndex && index >= service.index;
    const output = options.output ?? false;
    if (
      isUnchanged ||
      versionFingerprint(value, output) === versionFingerprint(service.known.entries, output)
    ) {
      state.cacheIndex = index;
      this.confirm(service, askedAt, CACHE_LAG_MS);
      return true;
    }
    // A cache that is still behind our answer after the usual lag has stopped refreshing.
    const isBehind = index < service.index && askedAt - service.answeredAt > CACHE_LAG_MS;
    if (isBehind) this.#bypassCache(CACHE_RETRY_MS);
    state.cacheIndex = index;
    return false;
  }

  #bypassCache(ms: number): void {
    this.#bypassCacheUntil = Math.max(this.#bypassCacheUntil, performance.now() + ms);
  }

  /** The nodes, if there are so few that scanning them is cheaper than polling the services. */
  #nodesToScan(now: number): ReadonlySet<string> | undefined {
    const { lists } = this.#options;
    const nodes = lists?.live && now > this.#noScanUntil ? lists.nodes : undefined;
    const maxNodes = Math.min(IDLE_PERIOD_MS / SCAN_MS_PER_NODE, this.#context.services.size / 4);
    return nodes && nodes.size > 0 && nodes.size <= maxNodes ? nodes : undefined;
  }

  /** Scans the nodes. Services that differ are read from the servers, and the others are confirmed. */
  async #scan(nodes: ReadonlySet<string>, services: readonly FollowedService[]): Promise<void> {
    const startedAt = performance.now();
    this.#scanning = true;
    this.#nextScanAt = startedAt + nodes.size * SCAN_MS_PER_NODE;
    const differing = await scanNodes(this.#context, nodes, services).catch(() => undefined);
    this.#scanning = false;
    if (this.#context.signal.aborted) return;
    if (!differing) {
      this.#noScanUntil = performance.now() + CACHE_RETRY_MS;
      return;
    }
    // A scan of thousands of instances takes a while, so there is always a pause before the next one.
    this.#nextScanAt = Math.max(this.#nextScanAt, performance.now() + SCAN_MS_PER_NODE);
    for (const service of services) {
      // A scan does not show checks. So a service that a list did not match is read even if the scan finds no
      // change.
      const hasMismatch = this.#stateOf(service).changeNotedAt > service.confirmedAt;
      if (differing.has(service) || hasMismatch) this.#options.fetcher.request(service);
      else this.confirm(service, startedAt);
    }
  }

  #stateOf(service: FollowedService): PollState {
    let state = this.#states.get(service);
    if (!state) {
      state = {
        phase: (this.#phases++ * GOLDEN_RATIO) % 1,
        polledAt: -Infinity,
        changeNotedAt: -Infinity,
        queued: false,
      };
      this.#states.set(service, state);
    }
    return state;
  }
}

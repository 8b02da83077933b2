import { pause, type TokenBucket } from "../../util/backoff.js";
import { isRefusal } from "../port.js";
import { versionFingerprint } from "./compare.js";
import type { DatacenterContext, Fetcher } from "./fetcher.js";
import type { FollowedService } from "./followed.js";
import type { ListWatches } from "./list-watches.js";
import { scanNodes } from "./node-scan.js";
import { WorkQueue } from "./work-queue.js";

/** These leave time to read a changed service and tell the workers, within 1 s and 5 s of the change. */
const BUSY_PERIOD_MS = 500;
const IDLE_PERIOD_MS = 4000;
const TICK_MS = 50;
/** How far the agent's cache may be behind the servers while all is well. */
const CACHE_LAG_MS = 1000;
/** The longest that an agent waits before it tries again to refresh its cache. */
export const CACHE_RETRY_MS = 60_000;
/** Scans of the nodes take ten queries a second at most. */
const SCAN_MS_PER_NODE = 100;
/** In a datacenter without blocking queries, so many services count as busy even if nothing is known of their traffic. */
const FEW_SERVICES = 10;
/** Multiples of this number, modulo 1, spread evenly however many there are. */
const GOLDEN_RATIO = 0.618033988749895;

interface PollState {
  /** Where in its period the service is polled, from 0 to 1. */
  readonly phase: number;
  polledAt: number;
  /** When there was last a reason to think that this service alone has changed. */
  suspectedAt: number;
  queued: boolean;
  /** The index of the last cached answer that was compared with what is held. */
  cacheIndex?: bigint;
}

export interface PollerOptions {
  readonly fetcher: Fetcher;
  readonly feeds: ListWatches | undefined;
  /** Whether to wait, since the datacenter does not answer. */
  isPaused(): boolean;
  /** A poll has found a change that the service's own blocking query did not report. */
  onMissedByWatch(service: FollowedService): void;
}

/**
 * Finds the changes that no blocking query locates, by asking about each service in turn: often if it has traffic,
 * and less often if not. It rests once every service has been read since the last such change.
 *
 * Polls go to the agent's cache, which costs the servers nothing. A cached answer is never put in force, since it
 * may be older than what is held. If it differs, the service is read from the servers.
 */
export class Poller {
  readonly #scope: DatacenterContext;
  readonly #options: PollerOptions;
  readonly #states = new WeakMap<FollowedService, PollState>();
  readonly #busy: WorkQueue<FollowedService>;
  readonly #idle: WorkQueue<FollowedService>;
  #phases = 0;
  #changedAt = -Infinity;
  #bypassCacheUntil = -Infinity;
  #scanning = false;
  #nextScanAt = -Infinity;
  /** After a scan has failed, polls do its work for a while. */
  #noScanUntil = -Infinity;
  #running = false;

  constructor(scope: DatacenterContext, options: PollerOptions) {
    const { readCount, busyPolls, idlePolls } = scope.budget;
    this.#scope = scope;
    this.#options = options;
    this.#busy = new WorkQueue(Math.min(readCount, 24), (service) => this.#poll(service, busyPolls));
    this.#idle = new WorkQueue(Math.min(Math.ceil(readCount / 2), 12), (service) =>
      this.#poll(service, idlePolls),
    );
  }

  /** Any service may have changed. */
  noteChange(): void {
    this.#changedAt = performance.now();
    for (const service of this.#scope.services.values()) {
      if (service.held && !service.watch?.live) service.staleSince ??= this.#changedAt;
    }
    this.wake();
  }

  /** This one may have changed. */
  suspect(service: FollowedService): void {
    this.#stateOf(service).suspectedAt = performance.now();
    this.wake();
  }

  /** Polls every service at once, and from the servers for so long, as the agent's cache may be behind. */
  catchUp(bypassCacheMs: number): void {
    this.#bypassCache(bypassCacheMs);
    this.#noScanUntil = performance.now() + IDLE_PERIOD_MS;
    for (const service of this.#scope.services.values()) this.#stateOf(service).polledAt = -Infinity;
    this.noteChange();
  }

  /** Records that what is held of the service was current at `time`, or at worst `lagMs` earlier. */
  confirm(service: FollowedService, time: number, lagMs = 0): void {
    service.confirmedAt = Math.max(service.confirmedAt, time - lagMs);
    const current = service.watch?.live || (this.#options.feeds?.live && time >= this.#changedAt);
    if (!service.due) service.staleSince = current ? undefined : Math.max(service.staleSince ?? time, time);
    if (this.#needsPoll(service)) this.wake();
  }

  /** Looks whether there is work, and goes on until there is none. */
  wake(): void {
    if (!this.#running) void this.#run();
  }

  async #run(): Promise<void> {
    const { signal } = this.#scope;
    this.#running = true;
    // One write often wakes several feeds. Once they have all answered, fewer services may need a poll.
    await pause(5, signal);
    while (!signal.aborted && this.#tick()) await pause(TICK_MS, signal);
    this.#running = false;
  }

  /** Starts the polls that are due, and tells whether any service still needs one. */
  #tick(): boolean {
    const { feeds, isPaused } = this.#options;
    const unconfirmed = [...this.#scope.services.values()].filter((service) => this.#needsPoll(service));
    if (unconfirmed.length === 0) return false;
    if (isPaused() || feeds?.started === false) return true;
    const now = performance.now();
    const nodes = this.#nodesToScan(now);
    const scanPeriodMs = nodes ? nodes.size * SCAN_MS_PER_NODE : Infinity;
    if (nodes && !this.#scanning && now >= this.#nextScanAt) void this.#scan(nodes, unconfirmed);

    for (const service of unconfirmed) {
      const state = this.#stateOf(service);
      const busy = this.#isBusy(service);
      const periodMs = busy ? BUSY_PERIOD_MS : IDLE_PERIOD_MS;
      if (state.queued || service.due || service.reading || scanPeriodMs <= periodMs) continue;
      const round = (time: number): number => Math.floor(time / periodMs + state.phase);
      if (round(now) === round(state.polledAt)) continue;
      state.queued = true;
      (busy ? this.#busy : this.#idle).add(service);
    }
    return true;
  }

  /** A service with a blocking query needs polls too: after a restore, that query may wait on an index that is gone. */
  #needsPoll(service: FollowedService): boolean {
    const { held, watch, confirmedAt } = service;
    if (!held) return false;
    const isReported = watch !== undefined || this.#options.feeds?.live;
    return !isReported || confirmedAt < Math.max(this.#changedAt, this.#stateOf(service).suspectedAt);
  }

  #isBusy({ watch, load }: FollowedService): boolean {
    if (watch?.live) return false;
    return load > 0 || (!watch && !this.#options.feeds && this.#scope.services.size <= FEW_SERVICES);
  }

  async #poll(service: FollowedService, pace: TokenBucket): Promise<void> {
    const { signal, services } = this.#scope;
    const { fetcher, feeds, onMissedByWatch } = this.#options;
    const state = this.#stateOf(service);
    await pace.take(signal);
    state.polledAt = performance.now();
    // The cache feeds the blocking queries too, so it cannot vouch for them where they are all that there is.
    const useCache = state.polledAt > this.#bypassCacheUntil && (feeds !== undefined || !service.watch);
    const wanted = !signal.aborted && services.get(service.key) === service && this.#needsPoll(service);
    if (wanted && !(useCache && (await this.#isConfirmedByCache(service, state)))) {
      const changed = await fetcher.fetchNow(service);
      if (changed && service.watch && !signal.aborted) onMissedByWatch(service);
    }
    state.queued = false;
  }

  async #isConfirmedByCache(service: FollowedService, state: PollState): Promise<boolean> {
    const { registry, queries, signal, options } = this.#scope;
    const answer = await queries
      .read((query) => registry.health(service.name, { ...query, cached: true }), signal)
      .catch((error: unknown) => {
        if (isRefusal(error)) this.#bypassCache(CACHE_RETRY_MS);
      });
    if (!answer || answer.staleMs || !service.held) return false;
    const { value, index, askedAt } = answer;
    // Consul's lowest index is 1, and what has never existed has it.
    const isSeen = index > 1n && index === state.cacheIndex && index >= service.index;
    const output = options.output ?? false;
    if (isSeen || versionFingerprint(value, output) === versionFingerprint(service.held.entries, output)) {
      state.cacheIndex = index;
      this.confirm(service, askedAt, CACHE_LAG_MS);
      return true;
    }
    const isBehind = index < service.index && askedAt - service.answeredAt > CACHE_LAG_MS;
    if (isBehind) this.#bypassCache(CACHE_RETRY_MS);
    state.cacheIndex = index;
    return false;
  }

  #bypassCache(ms: number): void {
    this.#bypassCacheUntil = Math.max(this.#bypassCacheUntil, performance.now() + ms);
  }

  /** The nodes, if they are so few that a scan of them can take the place of polls. */
  #nodesToScan(now: number): ReadonlySet<string> | undefined {
    const { feeds } = this.#options;
    const nodes = feeds?.live && now > this.#noScanUntil ? feeds.nodes : undefined;
    const most = Math.min(IDLE_PERIOD_MS / SCAN_MS_PER_NODE, this.#scope.services.size / 4);
    return nodes && nodes.size > 0 && nodes.size <= most ? nodes : undefined;
  }

  async #scan(nodes: ReadonlySet<string>, services: readonly FollowedService[]): Promise<void> {
    const startedAt = performance.now();
    this.#scanning = true;
    this.#nextScanAt = startedAt + nodes.size * SCAN_MS_PER_NODE;
    const differing = await scanNodes(this.#scope, nodes, services).catch(() => undefined);
    this.#scanning = false;
    if (this.#scope.signal.aborted) return;
    if (!differing) {
      this.#noScanUntil = performance.now() + CACHE_RETRY_MS;
      return;
    }
    // A scan of thousands of instances takes a while, and should not run without a break.
    this.#nextScanAt = Math.max(this.#nextScanAt, performance.now() + SCAN_MS_PER_NODE);
    for (const service of services) {
      // A scan does not show checks, which may be what a suspect service differs in.
      const isSuspect = this.#stateOf(service).suspectedAt > service.confirmedAt;
      if (differing.has(service) || isSuspect) this.#options.fetcher.request(service);
      else this.confirm(service, startedAt);
    }
  }

  #stateOf(service: FollowedService): PollState {
    let state = this.#states.get(service);
    if (!state) {
      state = {
        phase: (this.#phases++ * GOLDEN_RATIO) % 1,
        polledAt: -Infinity,
        suspectedAt: -Infinity,
        queued: false,
      };
      this.#states.set(service, state);
    }
    return state;
  }
}

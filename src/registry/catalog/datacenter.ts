import { setMaxListeners } from "node:events";
import { IndexProbe, type Interruption, type LastAnswer } from "../index-probe.js";
import type { ServiceHealth } from "../model.js";
import type { IndexedTable, QueryResult } from "../port.js";
import { AclFiltering } from "./acl-filtering.js";
import type { WatchStrategy } from "./budget.js";
import { groupBy, listFingerprint } from "./compare.js";
import { type CatalogContext, DatacenterClient, type TimedResult } from "./datacenter-client.js";
import { type DatacenterContext, Fetcher } from "./fetcher.js";
import { FollowedService, followedKey } from "./followed.js";
import { ListWatches } from "./list-watches.js";
import { CACHE_RETRY_MS, Poller } from "./poller.js";
import type { ServiceList, ServiceTraffic, WantedService } from "./types.js";

const PROBE_EVERY_MS = 3000;
/** Failed requests to a service's instances cause at most one read of that service in this time. */
const READ_ON_FAILURE_EVERY_MS = 5000;
/**
 * A list may never match what is known of a service, for example when ACLs hide its nodes. After this many reads
 * that found no change, the service is left to the poller.
 */
const MAX_MISMATCHES = 3;

/**
 * How long the agent's cache may be out of date after an outage of `gapMs`. The agent backs off during an outage as
 * we do, so it may take about as long again to refresh its cache.
 */
const cacheLagAfter = (gapMs: number): number => Math.min(CACHE_RETRY_MS, 2000 + 2 * gapMs);

/** The parts that send a datacenter's queries. `#restart` aborts them all and makes new ones. */
interface ActiveQueries {
  readonly stop: AbortController;
  readonly fetcher: Fetcher;
  readonly poller: Poller;
  readonly lists: ListWatches | undefined;
}

/**
 * Keeps the wanted services of one datacenter up to date. It starts the queries that its strategy calls for, takes
 * their answers, and reports each change to the listener. When the index probe finds an outage, a restored snapshot
 * or a stalled server, it starts all queries again.
 */
export class DatacenterWatcher {
  readonly services = new Map<string, FollowedService>();
  readonly #context: CatalogContext;
  readonly #client: DatacenterClient;
  readonly #filtering: AclFiltering;
  readonly #probe: IndexProbe;
  readonly #retired = new AbortController();
  #strategy: WatchStrategy = "watches";
  #active: ActiveQueries | undefined;
  /** The last answer for the list of services. Undefined unless the listener wants that list. */
  #list: { fingerprint?: string; lastAnswer?: LastAnswer } | undefined;

  constructor(name: string | undefined, context: CatalogContext) {
    const { signal } = this.#retired;
    setMaxListeners(0, signal);
    this.#context = context;
    this.#client = new DatacenterClient(name, context);
    this.#filtering = new AclFiltering(context, this.#client, signal);
    const indexOf = context.registry.indexOf?.bind(context.registry);
    this.#probe = new IndexProbe({
      tables: ["services", "checks"],
      intervalMs: PROBE_EVERY_MS,
      signal,
      read: (table, limits) =>
        indexOf && this.#client.probe((query) => indexOf(table, { ...query, ...limits }), signal),
      lastAnswer: (table) => this.#lastAnswer(table),
      highestIndexBefore: (time) =>
        [...this.services.values()].reduce(
          (highest, { index, answeredAt }) => (answeredAt < time && index > highest ? index : highest),
          0n,
        ),
      onChange: () => {
        if (!this.#active?.lists) this.#active?.poller.noteChange();
      },
      onFailure: (error) => this.#client.failed(this.#probe, error),
      onInterruption: (interruption) => this.#recoverFrom(interruption),
    });
  }

  get strategy(): WatchStrategy {
    return this.#strategy;
  }

  /**
   * When the oldest data was last known to be current, by `performance.now()`. Undefined if all of it is current.
   */
  get currentAt(): number | undefined {
    let oldest = this.#probe.failingSince;
    for (const { staleSince } of this.services.values()) {
      if (staleSince !== undefined && staleSince < (oldest ?? Infinity)) oldest = staleSince;
    }
    return oldest;
  }

  /** Sets the wanted services, the strategy, and whether the list of services is followed. */
  reconfigure(services: Iterable<WantedService>, strategy: WatchStrategy, listing: boolean): void {
    const wanted = groupBy(services, followedKey);
    for (const service of this.services.values()) if (!wanted.has(service.key)) this.#drop(service);
    for (const [key, spellings] of wanted) {
      const service = this.services.get(key) ?? new FollowedService(key, spellings[0]?.connect === true);
      this.services.set(key, service);
      service.setSpellings(spellings.map(({ name }) => name));
    }
    if (!this.#active || strategy !== this.#strategy || listing !== (this.#list !== undefined)) {
      this.#strategy = strategy;
      if (listing) this.#list ??= {};
      else this.#dropList();
      this.#restart();
    } else this.#followNew();
    // A service that has been read already may now be wanted under another spelling, which has not been reported.
    queueMicrotask(() => {
      for (const service of this.services.values()) this.#report(service);
    });
  }

  /**
   * Adds to a service's load. If requests to it have failed, it is read from the servers: an instance may have
   * moved, and the agent's cache may not show that yet.
   */
  addTraffic({ load, failing, ...wanted }: ServiceTraffic): void {
    const service = this.services.get(followedKey(wanted));
    if (!service) return;
    service.load += load;
    const mayRead = service.known && performance.now() - service.readAt > READ_ON_FAILURE_EVERY_MS;
    if (failing && mayRead && this.#probe.failingSince === undefined) this.#active?.fetcher.request(service);
  }

  /** Gives a blocking query to each service in this set, and takes it from the others. */
  watchOnly(chosen: ReadonlySet<FollowedService>): void {
    for (const service of this.services.values()) {
      if (chosen.has(service)) this.#watch(service);
      else this.#unwatch(service);
    }
  }

  close(): void {
    this.#client.close();
    this.#filtering.close();
    this.retire();
  }

  /** Ends all queries. Unlike after `close`, the listener is told that any failure or ACL filtering has ended. */
  retire(): void {
    this.#retired.abort();
    this.#active?.stop.abort();
    this.#client.forget(this.#probe);
    this.#dropList();
    for (const service of this.services.values()) this.#drop(service);
  }

  #drop(service: FollowedService): void {
    service.setSpellings([]);
    this.services.delete(service.key);
    this.#unwatch(service);
    this.#client.forget(service);
    this.#filtering.forget(service);
  }

  #dropList(): void {
    if (this.#list) this.#filtering.forget(this.#list);
    this.#list = undefined;
  }

  /** Marks all data as possibly stale, starts the queries again, and polls every service. */
  #recoverFrom(interruption: Interruption): void {
    const gapMs = interruption.kind === "outage" ? interruption.lastedMs : 0;
    for (const service of this.services.values()) {
      if (service.known) service.staleSince ??= performance.now() - gapMs - PROBE_EVERY_MS;
    }
    this.#restart().poller.catchUp(interruption.kind === "stall" ? CACHE_RETRY_MS : cacheLagAfter(gapMs));
    this.#client.succeeded(this.#probe);
  }

  /** Abandons the queries under way, and begins new ones that do not rely on an earlier index. */
  #restart(): ActiveQueries {
    this.#active?.stop.abort();
    for (const service of this.services.values()) {
      this.#unwatch(service);
      service.readPending = service.reading = false;
      this.#client.forget(service);
    }
    const stop = new AbortController();
    setMaxListeners(0, stop.signal);
    const context: DatacenterContext = {
      ...this.#context,
      client: this.#client,
      services: this.services,
      signal: stop.signal,
      lacks: (service) => this.#listenerLacks(service),
      accept: (service, answer) => this.#accept(service, answer),
    };
    const fetcher = new Fetcher(context);
    const lists = this.#strategy === "lists" ? this.#watchLists(context, fetcher) : undefined;
    const poller = new Poller(context, {
      fetcher,
      lists,
      isPaused: () => this.#probe.failingSince !== undefined,
      onMissedByWatch: (service) => {
        this.#unwatch(service);
        this.#watch(service);
      },
    });
    this.#active = { stop, fetcher, poller, lists };
    if (!lists && this.#list) this.#watchList(stop.signal);
    this.#followNew();
    poller.wake();
    return this.#active;
  }

  #watchLists(context: DatacenterContext, fetcher: Fetcher): ListWatches {
    return new ListWatches(context, {
      onList: (answer) => this.#acceptList(answer),
      onMismatch: (service) => {
        if (++service.mismatches <= MAX_MISMATCHES) fetcher.request(service);
        else this.#active?.poller.noteChangeOf(service);
      },
      onAnyServiceChanged: () => this.#active?.poller.noteChange(),
      onGap: (lastedMs) => this.#active?.poller.catchUp(cacheLagAfter(lastedMs)),
      onStarted: () => this.#followNew(),
    });
  }

  /**
   * Starts to follow the services that are new. It waits for the first answers of the list watches, because a
   * service that is read before those would have to be read again.
   */
  #followNew(): void {
    if (!this.#active || this.#active.lists?.started === false) return;
    for (const service of this.services.values()) {
      if (this.#strategy === "watches") this.#watch(service);
      else if (!service.known && !service.reading) this.#active.fetcher.request(service);
    }
  }

  /** Gives the service a blocking query of its own. */
  #watch(service: FollowedService): void {
    if (service.watch) return;
    const { registry, budget } = this.#context;
    const watch = { stop: new AbortController(), live: false };
    const { signal } = watch.stop;
    service.watch = watch;
    this.#client.block((query) => service.read(registry, query), {
      signal,
      staleAtFirst: this.#listenerLacks(service),
      pace: () => budget.watches.take(signal),
      onAnswer: (answer) => {
        watch.live = true;
        this.#accept(service, answer);
      },
      onError: () => {
        watch.live = false;
        if (service.known) service.staleSince ??= performance.now();
      },
    });
  }

  #unwatch(service: FollowedService): void {
    if (!service.watch) return;
    service.watch.stop.abort();
    service.watch = undefined;
    this.#active?.poller.wake();
  }

  #watchList(signal: AbortSignal): void {
    const { registry, options } = this.#context;
    this.#client.block((query) => registry.services(query), {
      signal,
      staleAtFirst: options.lacks?.("list") ?? false,
      onAnswer: (answer) => this.#acceptList(answer),
    });
  }

  #lastAnswer(table: IndexedTable): LastAnswer | undefined {
    const lists = this.#active?.lists;
    if (lists) return lists.live ? lists.lastAnswer : undefined;
    return table === "services" ? this.#list?.lastAnswer : undefined;
  }

  #listenerLacks({ known, name, connect }: FollowedService): boolean {
    return (
      !known &&
      (this.#context.options.lacks?.({ name, connect, datacenter: this.#client.datacenter }) ?? false)
    );
  }

  /**
   * Treats an answer from a server without a leader as an outage, unless the listener asked for stale reads. Returns
   * true if it did so.
   */
  #noteOutage(result: QueryResult<unknown>): boolean {
    if (!result.leaderless || this.#context.options.maxStaleMs) return false;
    this.#probe.noteLeaderless(result);
    return true;
  }

  #acceptList(answer: TimedResult<ServiceList>): void {
    const { listener, options } = this.#context;
    if (this.#noteOutage(answer) && !options.lacks?.("list")) return;
    const list = this.#list;
    if (!list) return;
    list.lastAnswer = { index: answer.index, at: performance.now() };
    this.#filtering.note(list, answer);
    const fingerprint = listFingerprint(answer.value);
    if (fingerprint === list.fingerprint) return;
    list.fingerprint = fingerprint;
    listener.onServices(answer.value);
  }

  /** Stores an answer from the servers, and reports it to the listener. Returns true if the service has changed. */
  #accept(service: FollowedService, answer: TimedResult<readonly ServiceHealth[]>): boolean {
    const { value, index, askedAt, blocked, staleMs = 0 } = answer;
    const { fetcher, poller, lists } = this.#active as ActiveQueries;
    // The index has gone down. Either a newer answer arrived before this one, or a snapshot was restored. A new read
    // gives the right state in both cases.
    if (index < service.index && (blocked || askedAt < service.answeredAt)) {
      fetcher.request(service);
      return false;
    }
    const changed = service.update(value, index, this.#context.options.output ?? false);
    if (!blocked && lists?.mismatchSince(askedAt, service)) fetcher.request(service);
    poller.confirm(service, askedAt - (this.#context.options.maxStaleMs ? 0 : staleMs));
    this.#noteOutage(answer);
    this.#filtering.note(service, answer, service.name);
    this.#report(service);
    return changed;
  }

  /** Tells the listener of the known instances, under each spelling for which it has not had them yet. */
  #report(service: FollowedService): void {
    // The listener may change the wanted spellings while it is called, so each one is looked up again.
    for (const name of service.spellings.keys()) {
      if (!service.known || service.spellings.get(name) !== false) continue;
      service.spellings.set(name, true);
      this.#context.listener.onHealth(name, this.#client.datacenter, service.known.entries, service.connect);
    }
  }
}

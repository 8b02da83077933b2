import { setMaxListeners } from "node:events";
import { IndexProbe, type Interruption, type LastAnswer } from "../index-probe.js";
import type { ServiceHealth } from "../model.js";
import type { IndexedTable, QueryResult } from "../port.js";
import { AclFiltering } from "./acl-filtering.js";
import type { WatchStrategy } from "./budget.js";
import { groupBy, listFingerprint } from "./compare.js";
import { type CatalogContext, DatacenterClient, type TimedResult } from "./datacenter-client.js";
import { type DatacenterContext, Fetcher } from "./fetcher.js";
import { FollowedService } from "./followed.js";
import { ListWatches } from "./list-watches.js";
import { CACHE_RETRY_MS, Poller } from "./poller.js";
import type { ServiceList } from "./types.js";

const PROBE_EVERY_MS = 3000;
/** How often failed requests may cause a service to be read. */
const READ_ON_FAILURE_EVERY_MS = 5000;
/** A feed can disagree with a service for good, as when ACLs hide its nodes. After so many reads, polls take over. */
const MOST_DISAGREEMENTS = 3;

/** After a gap, the agent's own queries back off as ours do, so its cache may lag for about as long again. */
const cacheLagAfter = (gapMs: number): number => Math.min(CACHE_RETRY_MS, 2000 + 2 * gapMs);

/** The queries of a datacenter from one start until the next. */
interface ActiveQueries {
  readonly stop: AbortController;
  readonly fetcher: Fetcher;
  readonly poller: Poller;
  readonly feeds: ListWatches | undefined;
}

/** The wanted services of one datacenter, and the queries that follow them. */
export class DatacenterWatcher {
  readonly services = new Map<string, FollowedService>();
  readonly #context: CatalogContext;
  readonly #queries: DatacenterClient;
  readonly #filtering: AclFiltering;
  readonly #probe: IndexProbe;
  readonly #retired = new AbortController();
  #method: WatchStrategy = "watches";
  #run: ActiveQueries | undefined;
  /** While the listener wants the list of services. */
  #list: { fingerprint?: string; lastAnswer?: LastAnswer } | undefined;

  constructor(name: string | undefined, context: CatalogContext) {
    const { signal } = this.#retired;
    setMaxListeners(0, signal);
    this.#context = context;
    this.#queries = new DatacenterClient(name, context);
    this.#filtering = new AclFiltering(context, this.#queries, signal);
    const indexOf = context.registry.indexOf?.bind(context.registry);
    this.#probe = new IndexProbe({
      tables: ["services", "checks"],
      intervalMs: PROBE_EVERY_MS,
      signal,
      read: (table, limits) =>
        indexOf && this.#queries.probe((query) => indexOf(table, { ...query, ...limits }), signal),
      lastAnswer: (table) => this.#lastAnswer(table),
      highestIndexBefore: (time) =>
        [...this.services.values()].reduce(
          (highest, { index, answeredAt }) => (answeredAt < time && index > highest ? index : highest),
          0n,
        ),
      onChange: () => {
        if (!this.#run?.feeds) this.#run?.poller.noteChange();
      },
      onFailure: (error) => this.#queries.failed(this.#probe, error),
      onInterruption: (interruption) => this.#resume(interruption),
    });
  }

  get method(): WatchStrategy {
    return this.#method;
  }

  /** When all that is held was last known to be current, by `performance.now()`. Undefined if it is current. */
  get currentAt(): number | undefined {
    let oldest = this.#probe.failingSince;
    for (const { staleSince } of this.services.values()) {
      if (staleSince !== undefined && staleSince < (oldest ?? Infinity)) oldest = staleSince;
    }
    return oldest;
  }

  arrange(names: ReadonlySet<string>, method: WatchStrategy, listing: boolean): void {
    const wanted = groupBy(names, (name) => name.toLowerCase());
    for (const service of this.services.values()) if (!wanted.has(service.key)) this.#drop(service);
    for (const [key, spellings] of wanted) {
      const service = this.services.get(key) ?? new FollowedService(key);
      this.services.set(key, service);
      service.spell(spellings);
    }
    if (!this.#run || method !== this.#method || listing !== (this.#list !== undefined)) {
      this.#method = method;
      if (listing) this.#list ??= {};
      else this.#dropList();
      this.#restart();
    } else this.#followNew();
    // A service that is already held may have got a new spelling.
    queueMicrotask(() => {
      for (const service of this.services.values()) this.#report(service);
    });
  }

  /** Failed requests are a reason to ask the servers: the instance may have moved, and the agent's cache be behind. */
  addTraffic(name: string, load: number, failing: boolean): void {
    const service = this.services.get(name.toLowerCase());
    if (!service) return;
    service.load += load;
    const mayRead = service.held && performance.now() - service.readAt > READ_ON_FAILURE_EVERY_MS;
    if (failing && mayRead && this.#probe.failingSince === undefined) this.#run?.fetcher.request(service);
  }

  /** Gives a blocking query to each service in this set, and takes it from the others. */
  watchOnly(chosen: ReadonlySet<FollowedService>): void {
    for (const service of this.services.values()) {
      if (chosen.has(service)) this.#watch(service);
      else this.#unwatch(service);
    }
  }

  close(): void {
    this.#queries.close();
    this.#filtering.close();
    this.retire();
  }

  /** Ends its queries. If some were failing or filtered, the listener is told that this is over. */
  retire(): void {
    this.#retired.abort();
    this.#run?.stop.abort();
    this.#queries.forget(this.#probe);
    this.#dropList();
    for (const service of this.services.values()) this.#drop(service);
  }

  #drop(service: FollowedService): void {
    service.spell([]);
    this.services.delete(service.key);
    this.#unwatch(service);
    this.#queries.forget(service);
    this.#filtering.forget(service);
  }

  #dropList(): void {
    if (this.#list) this.#filtering.forget(this.#list);
    this.#list = undefined;
  }

  #resume(interruption: Interruption): void {
    const gapMs = interruption.kind === "outage" ? interruption.lastedMs : 0;
    for (const service of this.services.values()) {
      if (service.held) service.staleSince ??= performance.now() - gapMs - PROBE_EVERY_MS;
    }
    this.#restart().poller.catchUp(interruption.kind === "stall" ? CACHE_RETRY_MS : cacheLagAfter(gapMs));
    this.#queries.succeeded(this.#probe);
  }

  /** Abandons the queries under way, and begins new ones that do not rely on an earlier index. */
  #restart(): ActiveQueries {
    this.#run?.stop.abort();
    for (const service of this.services.values()) {
      this.#unwatch(service);
      service.due = service.reading = false;
      this.#queries.forget(service);
    }
    const stop = new AbortController();
    setMaxListeners(0, stop.signal);
    const scope: DatacenterContext = {
      ...this.#context,
      queries: this.#queries,
      services: this.services,
      signal: stop.signal,
      lacks: (service) => this.#lacks(service),
      accept: (service, answer) => this.#accept(service, answer),
    };
    const fetcher = new Fetcher(scope);
    const feeds = this.#method === "feeds" ? this.#openFeeds(scope, fetcher) : undefined;
    const poller = new Poller(scope, {
      fetcher,
      feeds,
      isPaused: () => this.#probe.failingSince !== undefined,
      onMissedByWatch: (service) => {
        this.#unwatch(service);
        this.#watch(service);
      },
    });
    this.#run = { stop, fetcher, poller, feeds };
    if (!feeds && this.#list) this.#watchList(stop.signal);
    this.#followNew();
    poller.wake();
    return this.#run;
  }

  #openFeeds(scope: DatacenterContext, fetcher: Fetcher): ListWatches {
    return new ListWatches(scope, {
      onList: (answer) => this.#acceptList(answer),
      onDisagreement: (service) => {
        if (++service.disagreements <= MOST_DISAGREEMENTS) fetcher.request(service);
        else this.#run?.poller.suspect(service);
      },
      onUnlocatedChange: () => this.#run?.poller.noteChange(),
      onGap: (lastedMs) => this.#run?.poller.catchUp(cacheLagAfter(lastedMs)),
      onStarted: () => this.#followNew(),
    });
  }

  /** It waits for the feeds, since a service that is read before their first answers would have to be read again. */
  #followNew(): void {
    if (!this.#run || this.#run.feeds?.started === false) return;
    for (const service of this.services.values()) {
      if (this.#method === "watches") this.#watch(service);
      else if (!service.held && !service.reading) this.#run.fetcher.request(service);
    }
  }

  #watch(service: FollowedService): void {
    if (service.watch) return;
    const { registry, budget } = this.#context;
    const watch = { stop: new AbortController(), live: false };
    const { signal } = watch.stop;
    service.watch = watch;
    this.#queries.block((query) => registry.health(service.name, query), {
      signal,
      staleAtFirst: this.#lacks(service),
      pace: () => budget.watches.take(signal),
      onAnswer: (answer) => {
        watch.live = true;
        this.#accept(service, answer);
      },
      onError: () => {
        watch.live = false;
        if (service.held) service.staleSince ??= performance.now();
      },
    });
  }

  #unwatch(service: FollowedService): void {
    if (!service.watch) return;
    service.watch.stop.abort();
    service.watch = undefined;
    this.#run?.poller.wake();
  }

  #watchList(signal: AbortSignal): void {
    const { registry, options } = this.#context;
    this.#queries.block((query) => registry.services(query), {
      signal,
      staleAtFirst: options.lacks?.("list") ?? false,
      onAnswer: (answer) => this.#acceptList(answer),
    });
  }

  #lastAnswer(table: IndexedTable): LastAnswer | undefined {
    const feeds = this.#run?.feeds;
    if (feeds) return feeds.live ? feeds.lastAnswer : undefined;
    return table === "services" ? this.#list?.lastAnswer : undefined;
  }

  #lacks({ held, name }: FollowedService): boolean {
    return !held && (this.#context.options.lacks?.({ name, datacenter: this.#queries.datacenter }) ?? false);
  }

  /** A listener that asked for stale reads is content with such an answer. For any other, it is an outage. */
  #isOutage(result: QueryResult<unknown>): boolean {
    if (!result.leaderless || this.#context.options.maxStaleMs) return false;
    this.#probe.noteLeaderless(result);
    return true;
  }

  #acceptList(answer: TimedResult<ServiceList>): void {
    const { listener, options } = this.#context;
    if (this.#isOutage(answer) && !options.lacks?.("list")) return;
    const list = this.#list;
    if (!list) return;
    list.lastAnswer = { index: answer.index, at: performance.now() };
    this.#filtering.note(list, answer);
    const fingerprint = listFingerprint(answer.value);
    if (fingerprint === list.fingerprint) return;
    list.fingerprint = fingerprint;
    listener.onServices(answer.value);
  }

  #accept(service: FollowedService, answer: TimedResult<readonly ServiceHealth[]>): boolean {
    const { value, index, askedAt, blocked, staleMs = 0 } = answer;
    const { fetcher, poller, feeds } = this.#run as ActiveQueries;
    // A lower index comes from an answer that another has overtaken, or from a restore. A new read tells which.
    if (index < service.index && (blocked || askedAt < service.answeredAt)) {
      fetcher.request(service);
      return false;
    }
    const changed = service.take(value, index, this.#context.options.output ?? false);
    if (!blocked && feeds?.disagreeSince(askedAt, service)) fetcher.request(service);
    poller.confirm(service, askedAt - (this.#context.options.maxStaleMs ? 0 : staleMs));
    this.#isOutage(answer);
    this.#filtering.note(service, answer, service.name);
    this.#report(service);
    return changed;
  }

  #report(service: FollowedService): void {
    // The listener may change the spellings, so each is looked up afresh.
    for (const name of service.spellings.keys()) {
      if (!service.held || service.spellings.get(name) !== false) continue;
      service.spellings.set(name, true);
      this.#context.listener.onHealth(name, this.#queries.datacenter, service.held.entries);
    }
  }
}

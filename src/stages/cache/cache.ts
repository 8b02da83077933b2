import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { Exchange, Reply, Stage } from "../../gateway/exchange.js";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import type { ChainContext, Compiled, StateHooks } from "../../gateway/stage.js";
import { sideFor } from "../../gateway/upstream/canary.js";
import { isPinned } from "../../gateway/upstream/pinning.js";
import type { Purge, Store } from "../../store/port.js";
import type { Log } from "../../util/log.js";
import { PendingFetches } from "./collapsing.js";
import { forwardAndPurge, isUnsafe } from "./flush.js";
import { type CacheOptions, cacheOptionsOf } from "./index.js";
import { urlKey } from "./keys.js";
import type { ApplicationCache } from "./miss.js";
import { isRead, pass, read } from "./read.js";
import { outcomeOf } from "./serve.js";
import { MemoryStorage } from "./storage.js";

/** The most that one worker stores, counting bodies, headers and keys. */
const MAX_CACHE_BYTES = 64 * 1024 * 1024;
/**
 * The cache is not told when an application is removed, so the list is bounded. One that drops out only starts with
 * an empty cache.
 */
const REMEMBERED_APPLICATIONS = 50_000;

/** By the part of a split, which so is in every key. An application without a split has one, under `undefined`. */
type Generations = Map<string | undefined, { readonly digest: string; readonly generation: number }>;

/** A shared cache (RFC 9111) for all applications of one worker. It outlives snapshots. */
export class Cache implements StateHooks {
  readonly #store: Store;
  readonly #log: Log;
  readonly #storage = new MemoryStorage(MAX_CACHE_BYTES);
  readonly #fetches = new PendingFetches();
  readonly #generations = new LRUCache<string, Generations>({
    maxSize: REMEMBERED_APPLICATIONS,
    sizeCalculation: () => 1,
  });
  #compiled: Compiled | undefined;
  #lastGeneration = 0;
  #publishingFails = false;

  constructor(store: Store, log: Log) {
    this.#store = store;
    this.#log = log;
    store.onPurge((purge) => this.purge(purge));
  }

  stage({ ttl, flushes }: CacheOptions, { route: { entry }, settings }: ChainContext): Stage {
    const { name: application } = entry;
    const shape = [entry, ttl, flushes, settings.proxy.set_req_headers, settings.authentication];
    const generation = this.#generationOf(entry, shape);
    return (next) => {
      const cache: ApplicationCache = {
        storage: this.#storage,
        fetches: this.#fetches,
        application,
        generation,
        ttl,
        next,
      };
      return (exchange, outerReply) => {
        const reply: Reply = (answer) => {
          const outcome = outcomeOf(answer);
          if (outcome) exchange.metrics.countCache(outcome);
          outerReply(answer);
        };
        const sides = exchange.pool?.sides;
        if (sides) {
          exchange.side = sideFor(exchange, performance.now());
          exchange.affinity?.onSide(exchange.side);
          exchange.cacheVariant = `${exchange.cacheVariant ?? ""}\nside:${exchange.side} ${sides.serial}`;
        }
        // On a pinned connection the backend knows the user although the request names none, so the answer is
        // private.
        if (isRead(exchange.request) && !isPinned(exchange)) read(cache, exchange, reply);
        else if (flushes && isUnsafe(exchange.request.method))
          forwardAndPurge(next, exchange, reply, this.#purgerFor(application, exchange));
        else pass(cache, exchange, reply);
      };
    };
  }

  /** For an application that has no cache of its own. */
  purgingStage(application: string): Stage {
    return (next) => (exchange, reply) => {
      const { request, client } = exchange;
      if (isUnsafe(request.method) && this.#siblingsOf(application, client.host, request.target).length > 0)
        forwardAndPurge(next, exchange, reply, this.#purgerFor(application, exchange));
      else next(exchange, reply);
    };
  }

  /**
   * Forgets the applications that no longer cache, and the parts that have gone. Writes may purge nothing meanwhile,
   * so their old entries must not return.
   */
  configure(compiled: Compiled): void {
    this.#compiled = compiled;
    for (const { entry } of compiled.table.routes) {
      if (!entry.application.caching?.enabled) this.#generations.delete(entry.name);
      const generations = this.#generations.peek(entry.name);
      for (const part of generations?.keys() ?? []) {
        if (!(entry.branches ?? [entry]).some((each) => each.part === part)) generations?.delete(part);
      }
    }
  }

  /**
   * Purges in this worker only. A fetch that is under way may bring an answer from before the change, so it is not
   * stored.
   */
  purge({ application, target, host }: Purge): void {
    const prefix = application === undefined ? "" : urlKey(application, "");
    const urls =
      application !== undefined && target !== undefined
        ? [application, ...this.#siblingsOf(application, host, target)].map((name) => urlKey(name, target))
        : [...new Set([...this.#storage.urls(), ...this.#fetches.urls()])].filter((url) =>
            url.startsWith(prefix),
          );
    // The storage is purged first, because the requests that wait for an abandoned fetch look there at once.
    for (const url of urls) this.#storage.purge(url);
    for (const fetch of urls.flatMap((url) => this.#fetches.fetchesOf(url))) fetch.abandon();
  }

  /**
   * The other applications whose host and path fit this URL, and which flush. There are none if the URL is not this
   * application's too, so that no backend can purge a stranger's entries by naming them in `Location`.
   */
  #siblingsOf(application: string, host: string | undefined, target: string): string[] {
    if (host === undefined || !this.#compiled?.table.hasConditions) return [];
    const { table, settings } = this.#compiled;
    const entries = [
      ...table.candidatesFor(host, target).map(({ route }) => route.entry),
      ...table.rulesFor(host, target).map(({ entry }) => entry),
    ];
    if (!entries.some(({ name }) => name === application)) return [];
    return entries
      .filter((entry) => entry.name !== application && cacheOptionsOf(entry, settings)?.flushes)
      .map(({ name }) => name);
  }

  /** One message serves for all siblings, since each worker finds them in its own table. */
  #purgerFor(application: string, { client: { host } }: Exchange): (target: string) => void {
    const place = this.#compiled?.table.hasConditions ? { application, host } : { application };
    return (target) => this.#purgeEverywhere({ ...place, target });
  }

  #purgeEverywhere(purge: Purge): void {
    this.purge(purge);
    this.#store.publishPurge(purge).then(
      () => {
        this.#publishingFails = false;
      },
      (error: Error) => {
        if (!this.#publishingFails)
          this.#log.warn(`cache purges do not reach other workers: ${error.message}`);
        this.#publishingFails = true;
      },
    );
  }

  /** A number that stays the same for as long as the settings that affect an application's answers do. */
  #generationOf({ name, part }: ApplicationEntry, shape: unknown): number {
    const digest = createHash("sha256").update(JSON.stringify(shape)).digest("base64");
    const generations: Generations = this.#generations.get(name) ?? new Map();
    const known = generations.get(part);
    if (known?.digest === digest) return known.generation;
    this.#generations.set(name, generations.set(part, { digest, generation: ++this.#lastGeneration }));
    return this.#lastGeneration;
  }
}

import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { Reply, Stage } from "../../gateway/exchange.js";
import type { ChainContext, Compiled, StateHooks } from "../../gateway/stage.js";
import { isPinned } from "../../gateway/upstream/pinning.js";
import type { Purge, Store } from "../../store/port.js";
import type { Log } from "../../util/log.js";
import { isUnsafe, write } from "./flush.js";
import type { CacheOptions } from "./index.js";
import { urlKey } from "./keys.js";
import { MAX_CACHE_BYTES } from "./limits.js";
import type { Scope } from "./miss.js";
import { isRead, pass, read } from "./read.js";
import { outcomeOf } from "./serve.js";
import { Shelf } from "./shelf.js";
import { Traffic } from "./traffic.js";

/** Nobody tells us when an application goes. One that is forgotten too early only starts cold. */
const REMEMBERED_APPLICATIONS = 50_000;

/** A shared cache (RFC 9111) for all applications of one worker. It outlives snapshots. */
export class Cache implements StateHooks {
  readonly #store: Store;
  readonly #log: Log;
  readonly #shelf = new Shelf(MAX_CACHE_BYTES);
  readonly #traffic = new Traffic();
  readonly #generations = new LRUCache<string, { digest: string; generation: number }>({
    maxSize: REMEMBERED_APPLICATIONS,
    sizeCalculation: () => 1,
  });
  #lastGeneration = 0;
  #publishingFails = false;

  constructor(store: Store, log: Log) {
    this.#store = store;
    this.#log = log;
    store.onPurge((purge) => this.purge(purge));
  }

  stage({ ttl, flushes }: CacheOptions, { route: { entry }, settings, metrics }: ChainContext): Stage {
    const { name: application } = entry;
    const shape = [entry, ttl, flushes, settings.proxy.set_req_headers, settings.authentication];
    const generation = this.#generationOf(application, shape);
    const purge = (target: string): void => this.#purgeEverywhere({ application, target });
    return (next) => {
      const scope: Scope = { shelf: this.#shelf, traffic: this.#traffic, application, generation, ttl, next };
      return (exchange, outerReply) => {
        const reply: Reply = (answer) => {
          const outcome = outcomeOf(answer);
          if (outcome) metrics.countCache(outcome);
          outerReply(answer);
        };
        // A backend knows the user of a pinned connection without a word in the request.
        if (isRead(exchange.request) && !isPinned(exchange)) read(scope, exchange, reply);
        else if (flushes && isUnsafe(exchange.request.method)) write(next, exchange, reply, purge);
        else pass(scope, exchange, reply);
      };
    };
  }

  /** An application that stops caching starts cold when it caches again, since it flushed nothing meanwhile. */
  configure({ table }: Compiled): void {
    for (const { entry } of table.routes) {
      if (!entry.application.caching?.enabled) this.#generations.delete(entry.name);
    }
  }

  /** In this worker only. What a fetch under way brings may be older than the change, and is not stored. */
  purge({ application, target }: Purge): void {
    const prefix = application === undefined ? "" : urlKey(application, "");
    const urls =
      application !== undefined && target !== undefined
        ? [urlKey(application, target)]
        : [...new Set([...this.#shelf.urls(), ...this.#traffic.urls()])].filter((url) =>
            url.startsWith(prefix),
          );
    // The shelf first, because those who wait for an abandoned fetch look there at once.
    for (const url of urls) this.#shelf.purge(url);
    for (const fetch of urls.flatMap((url) => this.#traffic.fetchesOf(url))) fetch.abandon();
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

  /** The same number for as long as all that shapes an application's answers stays the same. */
  #generationOf(application: string, shape: unknown): number {
    const digest = createHash("sha256").update(JSON.stringify(shape)).digest("base64");
    const known = this.#generations.get(application);
    if (known?.digest === digest) return known.generation;
    this.#generations.set(application, { digest, generation: ++this.#lastGeneration });
    return this.#lastGeneration;
  }
}

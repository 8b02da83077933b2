import { setMaxListeners } from "node:events";
import type { ServiceHealth } from "../model.js";
import type { Method } from "./budget.js";
import { groupBy, listPrint } from "./compare.js";
import { Feeds } from "./feeds.js";
import { Followed } from "./followed.js";
import { type Context, Link } from "./link.js";
import type { ServiceList } from "./types.js";

/** The wanted services of one datacenter, and the queries that follow them. */
export class Datacenter {
  readonly #name: string | undefined;
  readonly #context: Context;
  readonly #link: Link;
  readonly #services = new Map<string, Followed>();
  /** The queries of single services, while there are no feeds. */
  readonly #watches = new Map<Followed, AbortController>();
  #feeds: Feeds | undefined;
  #method: Method = { feeds: false, polled: false };
  #listing = false;
  #lastList: string | undefined;
  /** Ends the feeds, or the query for the list. */
  #running = new AbortController();

  constructor(name: string | undefined, context: Context) {
    this.#name = name;
    this.#context = context;
    this.#link = new Link(name, context);
  }

  arrange(names: ReadonlySet<string>, method: Method, listing: boolean): void {
    const wanted = groupBy(names, (name) => name.toLowerCase());
    for (const service of this.#services.values()) if (!wanted.has(service.key)) this.#drop(service);
    for (const [key, spellings] of wanted) {
      const service = this.#services.get(key) ?? new Followed(key);
      this.#services.set(key, service);
      service.spell(spellings);
    }
    if (
      method.feeds !== this.#method.feeds ||
      method.polled !== this.#method.polled ||
      listing !== this.#listing
    ) {
      this.#restart(method, listing);
    }
    if (this.#feeds) this.#feeds.loadNew();
    else for (const service of this.#services.values()) this.#watch(service);
    // A new spelling of a service that is already held.
    queueMicrotask(() => {
      for (const service of this.#services.values()) this.#report(service);
    });
  }

  close(): void {
    this.#link.close();
    this.retire();
  }

  /** Ends its queries. If some were failing, the listener is told that they no longer are. */
  retire(): void {
    this.#running.abort();
    for (const service of this.#services.values()) this.#drop(service);
  }

  #drop(service: Followed): void {
    service.spell([]);
    this.#services.delete(service.key);
    this.#watches.get(service)?.abort();
    this.#watches.delete(service);
    this.#link.forget(service);
  }

  #restart(method: Method, listing: boolean): void {
    this.#method = method;
    this.#listing = listing;
    if (!listing) this.#lastList = undefined;
    for (const watch of this.#watches.values()) watch.abort();
    this.#watches.clear();
    this.#running.abort();
    this.#running = new AbortController();
    const { signal } = this.#running;
    setMaxListeners(0, signal);
    for (const service of this.#services.values()) {
      service.due = service.fetching = false;
      this.#link.forget(service);
    }

    const scope = {
      ...this.#context,
      link: this.#link,
      services: this.#services,
      signal,
      accept: this.#accept,
    };
    this.#feeds = method.feeds ? new Feeds(scope, method.polled, this.#onList) : undefined;
    if (method.feeds || !listing) return;
    this.#link.watch((query) => this.#context.registry.services(query), {
      signal,
      polled: false,
      metered: false,
      onResult: ({ value }) => this.#onList(value),
    });
  }

  #watch(service: Followed): void {
    if (this.#watches.has(service)) return;
    const watch = new AbortController();
    this.#watches.set(service, watch);
    this.#link.watch((query) => this.#context.registry.health(service.name, query), {
      signal: watch.signal,
      polled: this.#method.polled,
      metered: true,
      onResult: ({ value }) => this.#accept(service, value),
    });
  }

  readonly #onList = (list: ServiceList): void => {
    if (!this.#listing) return;
    const print = listPrint(list);
    if (print === this.#lastList) return;
    this.#lastList = print;
    this.#context.listener.onServices(list);
  };

  readonly #accept = (service: Followed, entries: readonly ServiceHealth[]): void => {
    service.accept(entries, this.#context.options.output ?? false);
    this.#report(service);
  };

  #report(service: Followed): void {
    // The listener may change the spellings, so each is looked up afresh.
    for (const name of service.spellings.keys()) {
      if (!service.held || service.spellings.get(name) !== false) continue;
      service.spellings.set(name, true);
      this.#context.listener.onHealth(name, this.#name, service.held.entries);
    }
  }
}

import type { Registry } from "../port.js";
import { type QueryAllocation, QueryBudget } from "./budget.js";
import { DatacenterWatcher } from "./datacenter.js";
import type { FollowedService } from "./followed.js";
import type { CatalogListener, CatalogOptions, ServiceTraffic, WantedService } from "./types.js";

export type { CatalogOptions } from "./types.js";

/**
 * A service loses its blocking query only to a service that is this many times as busy, because each swap costs a
 * new connection.
 */
const KEEP_WATCH_FACTOR = 2;

/**
 * Keeps the health of any number of services up to date, over a fixed number of connections and at a bounded rate of
 * queries. This is the entry point of the folder.
 *
 * The simple way is one blocking query for each service, but each of those takes a connection. So `QueryBudget`
 * chooses a `WatchStrategy` for each datacenter, and a `DatacenterWatcher` carries it out with three parts:
 * - `ListWatches` holds blocking queries on the lists of services, checks and nodes. They show that something has
 *   changed, and usually in which service.
 * - `Poller` asks about each service in turn, when it is not known which one has changed.
 * - `Fetcher` reads a service from the Consul servers, when one of the other two has found that it changed.
 *
 * What is known of each service is kept in a `FollowedService`.
 */
export class CatalogWatcher {
  readonly #open: (name: string | undefined) => DatacenterWatcher;
  readonly #budget: QueryBudget;
  readonly #datacenters = new Map<string | undefined, DatacenterWatcher>();
  #wanted = new Map<string | undefined, Map<string, WantedService>>();
  #reserved = 0;
  #allocation: QueryAllocation = { strategies: new Map(), spare: 0 };
  #listing = false;
  #closed = false;

  constructor(registry: Registry, listener: CatalogListener, options: CatalogOptions = {}) {
    const budget = new QueryBudget(options.connections);
    this.#budget = budget;
    this.#open = (name) => new DatacenterWatcher(name, { registry, listener, options, budget });
  }

  /** Whether `setTraffic` has any effect. It has none while every service has its own blocking query. */
  get needsTraffic(): boolean {
    return [...this.#allocation.strategies.values()].some((strategy) => strategy !== "watches");
  }

  /**
   * How long ago the oldest data was last known to be current. It is Infinity if a datacenter is failing and has
   * never answered.
   */
  get ageMs(): number {
    const now = performance.now();
    return Math.max(0, ...[...this.#datacenters.values()].map(({ currentAt }) => now - (currentAt ?? now)));
  }

  /**
   * Replaces the wanted set. A service that stays in it is neither fetched nor reported again. The catalog leaves
   * `reserved` of its blocking queries to the caller.
   */
  want(services: readonly WantedService[], reserved = 0): void {
    this.#wanted = new Map();
    this.#reserved = reserved;
    for (const service of services) {
      const key = service.datacenter || undefined;
      const here = this.#wanted.get(key) ?? new Map<string, WantedService>();
      this.#wanted.set(key, here.set(`${service.connect === true} ${service.name}`, service));
    }
    this.#reconfigure();
  }

  /** Whether to follow the list of the local datacenter's services, for `onServices`. */
  followList(on: boolean): void {
    this.#listing = on;
    this.#reconfigure();
  }

  /** Replaces the set of services that have traffic. They are followed more closely than the others. */
  setTraffic(traffic: readonly ServiceTraffic[]): void {
    for (const datacenter of this.#datacenters.values()) {
      for (const service of datacenter.services.values()) service.load = 0;
    }
    for (const service of traffic) {
      this.#datacenters.get(service.datacenter || undefined)?.addTraffic(service);
    }
    this.#watchBusiest();
  }

  /** Ends every query. The listener hears nothing more. */
  close(): void {
    this.#closed = true;
    for (const datacenter of this.#datacenters.values()) datacenter.close();
    this.#datacenters.clear();
  }

  #reconfigure(): void {
    if (this.#closed) return;
    const wanted = new Map(this.#wanted);
    if (this.#listing && !wanted.has(undefined)) wanted.set(undefined, new Map());
    for (const [name, datacenter] of this.#datacenters) {
      if (wanted.has(name)) continue;
      datacenter.retire();
      this.#datacenters.delete(name);
    }
    this.#allocation = this.#budget.allocate(wanted, this.#reserved);
    for (const [name, strategy] of this.#allocation.strategies) {
      const datacenter = this.#datacenters.get(name) ?? this.#open(name);
      this.#datacenters.set(name, datacenter);
      datacenter.reconfigure(wanted.get(name)?.values() ?? [], strategy, this.#listing && name === undefined);
    }
    this.#watchBusiest();
  }

  /** Gives the spare blocking queries to the busiest of the services that would otherwise have none. */
  #watchBusiest(): void {
    const sharing = [...this.#datacenters.values()].filter(({ strategy }) => strategy !== "watches");
    const priority = ({ load, watch }: FollowedService): number => (watch ? load * KEEP_WATCH_FACTOR : load);
    const busiest = new Set(
      sharing
        .flatMap(({ services }) => [...services.values()].filter(({ load, known }) => load > 0 && known))
        .sort((one, other) => priority(other) - priority(one))
        .slice(0, this.#allocation.spare),
    );
    for (const datacenter of sharing) datacenter.watchOnly(busiest);
  }
}

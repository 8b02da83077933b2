import type { Registry } from "../port.js";
import { type QueryAllocation, QueryBudget } from "./budget.js";
import { DatacenterWatcher } from "./datacenter.js";
import type { FollowedService } from "./followed.js";
import type { CatalogListener, CatalogOptions, ServiceTraffic, WantedService } from "./types.js";

export type { CatalogOptions } from "./types.js";

/** A service loses its blocking query only to one that is so many times as busy, since each swap costs a connection. */
const KEEP_WATCH_FACTOR = 2;

/** Follows any number of services over a fixed number of connections, at a bounded rate of queries. */
export class CatalogWatcher {
  readonly #open: (name: string | undefined) => DatacenterWatcher;
  readonly #budget: QueryBudget;
  readonly #datacenters = new Map<string | undefined, DatacenterWatcher>();
  #wanted = new Map<string | undefined, Set<string>>();
  #plan: QueryAllocation = { methods: new Map(), spare: 0 };
  #listing = false;
  #closed = false;

  constructor(registry: Registry, listener: CatalogListener, options: CatalogOptions = {}) {
    const budget = new QueryBudget(options.connections);
    this.#budget = budget;
    this.#open = (name) => new DatacenterWatcher(name, { registry, listener, options, budget });
  }

  /** Whether `setTraffic` makes a difference, which it does unless each service has a blocking query. */
  get needsTraffic(): boolean {
    return [...this.#plan.methods.values()].some((method) => method !== "watches");
  }

  /** How long ago the oldest answer was last known to be current. Infinity if a datacenter fails and never worked. */
  get ageMs(): number {
    const now = performance.now();
    return Math.max(0, ...[...this.#datacenters.values()].map(({ currentAt }) => now - (currentAt ?? now)));
  }

  /** Replaces the wanted set. A service that stays in it is neither fetched nor reported again. */
  want(services: readonly WantedService[]): void {
    this.#wanted = new Map();
    for (const { name, datacenter } of services) {
      const key = datacenter || undefined;
      this.#wanted.set(key, (this.#wanted.get(key) ?? new Set<string>()).add(name));
    }
    this.#arrange();
  }

  /** Whether to follow the list of the local datacenter's services, for `onServices`. */
  followList(on: boolean): void {
    this.#listing = on;
    this.#arrange();
  }

  /** Replaces the set of services that have traffic. They are followed more closely than the others. */
  setTraffic(traffic: readonly ServiceTraffic[]): void {
    for (const datacenter of this.#datacenters.values()) {
      for (const service of datacenter.services.values()) service.load = 0;
    }
    for (const { name, datacenter, load, failing } of traffic) {
      this.#datacenters.get(datacenter || undefined)?.addTraffic(name, load, failing);
    }
    this.#watchBusiest();
  }

  /** Ends every query. The listener hears nothing more. */
  close(): void {
    this.#closed = true;
    for (const datacenter of this.#datacenters.values()) datacenter.close();
    this.#datacenters.clear();
  }

  #arrange(): void {
    if (this.#closed) return;
    const wanted = new Map(this.#wanted);
    if (this.#listing && !wanted.has(undefined)) wanted.set(undefined, new Set());
    for (const [name, datacenter] of this.#datacenters) {
      if (wanted.has(name)) continue;
      datacenter.retire();
      this.#datacenters.delete(name);
    }
    this.#plan = this.#budget.plan(wanted);
    for (const [name, method] of this.#plan.methods) {
      const datacenter = this.#datacenters.get(name) ?? this.#open(name);
      this.#datacenters.set(name, datacenter);
      datacenter.arrange(wanted.get(name) ?? new Set(), method, this.#listing && name === undefined);
    }
    this.#watchBusiest();
  }

  #watchBusiest(): void {
    const sharing = [...this.#datacenters.values()].filter(({ method }) => method !== "watches");
    const claim = ({ load, watch }: FollowedService): number => (watch ? load * KEEP_WATCH_FACTOR : load);
    const busiest = new Set(
      sharing
        .flatMap(({ services }) => [...services.values()].filter(({ load, held }) => load > 0 && held))
        .sort((one, other) => claim(other) - claim(one))
        .slice(0, this.#plan.spare),
    );
    for (const datacenter of sharing) datacenter.watchOnly(busiest);
  }
}

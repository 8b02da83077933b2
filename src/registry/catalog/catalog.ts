import type { Registry } from "../port.js";
import { Budget, plan } from "./budget.js";
import { Datacenter } from "./datacenter.js";
import type { CatalogListener, CatalogOptions, WantedService } from "./types.js";

export type { CatalogOptions } from "./types.js";

/** Follows any number of services over at most 24 connections, at a bounded rate of queries. */
export class Catalog {
  readonly #open: (name: string | undefined) => Datacenter;
  readonly #datacenters = new Map<string | undefined, Datacenter>();
  #wanted = new Map<string | undefined, Set<string>>();
  #listing = false;
  #closed = false;

  constructor(registry: Registry, listener: CatalogListener, options: CatalogOptions = {}) {
    const budget = new Budget();
    this.#open = (name) => new Datacenter(name, { registry, listener, options, budget });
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
    for (const { name, services, method } of plan(wanted)) {
      const datacenter = this.#datacenters.get(name) ?? this.#open(name);
      this.#datacenters.set(name, datacenter);
      datacenter.arrange(services, method, this.#listing && name === undefined);
    }
  }
}

import type { Member, Update } from "../../gateway/snapshot.js";
import { hasTag, type Instance, keyOf, type Wanted } from "./instances.js";

/** Which instances serve an application. */
export interface Selector {
  /** Several only with `id`. */
  readonly services: readonly string[];
  readonly tag?: string;
  readonly id?: string;
  readonly datacenters?: readonly string[];
}

/** The instances that fit a selector, in all of its datacenters. */
export interface Tally {
  readonly healthy: number;
  readonly unhealthy: number;
}

export type InstancesOf = (key: string) => readonly Instance[];

export const groupOf = ({ services, tag, id, datacenters }: Selector): string =>
  JSON.stringify([services, tag, id, datacenters]);

export const wantedBy = ({ services, datacenters = [] }: Selector): Wanted[] =>
  [undefined, ...datacenters].flatMap((datacenter) => services.map((name) => ({ name, datacenter })));

const fits = (instance: Instance, { tag, id }: Selector): boolean =>
  (id === undefined || instance.id === id) && (tag === undefined || hasTag(instance.tags, tag));

const NOBODY = "[]";

/** Keeps the members of each group in use, and works out again only those that a change can touch. */
export class Groups {
  /** As of the last call of `takeChanges`. */
  readonly tallies = new Map<string, Tally>();
  readonly #instancesOf: InstancesOf;
  #zone: string | undefined;
  #selectors: ReadonlyMap<string, Selector> = new Map();
  readonly #groupsByService = new Map<string, Set<string>>();
  readonly #stale = new Set<string>();
  readonly #failingDatacenters = new Set<string>();
  /** As JSON. Empty groups are left out, as they are in the data plane. */
  readonly #sent = new Map<string, string>();

  constructor(instancesOf: InstancesOf) {
    this.#instancesOf = instancesOf;
  }

  /** `selectors` is keyed by `groupOf`. */
  use(selectors: ReadonlyMap<string, Selector>, zone: string | undefined): void {
    for (const [group, selector] of this.#selectors) {
      if (!selectors.has(group)) this.#index(group, selector, "delete");
    }
    for (const [group, selector] of selectors) {
      if (!this.#selectors.has(group) || zone !== this.#zone) this.#index(group, selector, "add");
    }
    this.#selectors = selectors;
    this.#zone = zone;
  }

  serviceChanged(key: string): void {
    for (const group of this.#groupsByService.get(key) ?? []) this.#stale.add(group);
  }

  /** In lower case. */
  get failingDatacenters(): ReadonlySet<string> {
    return this.#failingDatacenters;
  }

  /**
   * A datacenter that fails ranks behind those that answer, since what is known of its instances may be long out
   * of date. Tells whether this is news.
   */
  setFailing(datacenter: string, failing: boolean): boolean {
    const name = datacenter.toLowerCase();
    if (this.#failingDatacenters.has(name) === failing) return false;
    this.#failingDatacenters[failing ? "add" : "delete"](name);
    for (const [group, { datacenters }] of this.#selectors) if (datacenters) this.#stale.add(group);
    return true;
  }

  /** The services that decide who gets a group's traffic: those of the datacenter in use, and of any before it. */
  decidingFor(group: string): Wanted[] {
    const selector = this.#selectors.get(group);
    if (!selector?.datacenters) return selector ? wantedBy(selector) : [];
    const ranked = this.#ranked(selector);
    const inUse = ranked.findIndex((datacenter) => this.#servingIn(datacenter, selector).length > 0);
    return ranked
      .slice(0, inUse < 0 ? undefined : inUse + 1)
      .flatMap((datacenter) => selector.services.map((name) => ({ name, datacenter })));
  }

  takeChanges(): Update["groups"] {
    const changes: [string, Member[]][] = [];
    for (const group of this.#stale) {
      const selector = this.#selectors.get(group);
      if (selector) this.tallies.set(group, this.#tallyOf(selector));
      else this.tallies.delete(group);
      const members = selector ? this.#membersOf(selector) : [];
      const json = JSON.stringify(members);
      if (json === (this.#sent.get(group) ?? NOBODY)) continue;
      if (json === NOBODY) this.#sent.delete(group);
      else this.#sent.set(group, json);
      changes.push([group, members]);
    }
    this.#stale.clear();
    return changes;
  }

  #index(group: string, selector: Selector, change: "add" | "delete"): void {
    this.#stale.add(group);
    for (const key of wantedBy(selector).map(keyOf)) {
      const groups = this.#groupsByService.get(key) ?? new Set<string>();
      groups[change](group);
      if (groups.size > 0) this.#groupsByService.set(key, groups);
      else this.#groupsByService.delete(key);
    }
  }

  #tallyOf(selector: Selector): Tally {
    const tally = { healthy: 0, unhealthy: 0 };
    for (const key of new Set(wantedBy(selector).map(keyOf))) {
      for (const instance of this.#instancesOf(key)) {
        if (fits(instance, selector)) tally[instance.out === undefined ? "healthy" : "unhealthy"]++;
      }
    }
    return tally;
  }

  /** The healthy instances of the first datacenter that has any. */
  #membersOf(selector: Selector): Member[] {
    const { services } = selector;
    for (const datacenter of this.#ranked(selector)) {
      const found = this.#servingIn(datacenter, selector);
      if (found.length === 0) continue;
      return found.map((instance) => ({
        address: instance.address,
        port: instance.port,
        weight: instance.weight,
        tier: this.#isNear(instance) ? 0 : 1,
        service: services.length > 1 ? instance.service : undefined,
      }));
    }
    return [];
  }

  /** The local datacenter stays first even while its servers fail: the gateway is still next to its instances. */
  #ranked({ datacenters = [] }: Selector): (string | undefined)[] {
    const fails = (name: string): boolean => this.#failingDatacenters.has(name.toLowerCase());
    return [undefined, ...datacenters.filter((name) => !fails(name)), ...datacenters.filter(fails)];
  }

  #servingIn(datacenter: string | undefined, selector: Selector): Instance[] {
    return selector.services
      .flatMap((name) => this.#instancesOf(keyOf({ name, datacenter })))
      .filter((instance) => instance.out === undefined && fits(instance, selector));
  }

  #isNear({ zone, tags }: Instance): boolean {
    return this.#zone === undefined || zone === this.#zone || hasTag(tags, this.#zone);
  }
}

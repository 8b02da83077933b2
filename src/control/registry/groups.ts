import type { Member, PoolOwner, Update } from "../../gateway/snapshot.js";
import type { CanaryTag } from "../../sources/canary-tag.js";
import { isTagged, keyOf, type RegisteredInstance, type ServiceRef } from "../../sources/instances.js";
import { type ChosenInstance, type Selector, servicesOf } from "../../sources/selector.js";
import { type GroupView, withUnchosen } from "./group-view.js";
import { instancesInMesh } from "./mesh-instances.js";

/** The instances that fit a selector, in all of its datacenters. */
export interface HealthCount {
  readonly healthy: number;
  readonly unhealthy: number;
}

/** An application or a TCP route, with the instances that make up its group. */
export interface GroupUser {
  readonly entry: PoolOwner;
  readonly selector: Selector | undefined;
  readonly branches?: readonly GroupUser[] | undefined;
}

export type InstancesOf = (key: string) => readonly RegisteredInstance[];

export const groupOf = ({ services, tag, id, datacenters, membership, connect, only }: Selector): string =>
  JSON.stringify([
    services,
    tag,
    id,
    datacenters,
    ...(connect ? [membership?.key, true] : membership ? [membership.key] : []),
    ...(only ? [only] : []),
  ]);

const fits = (instance: RegisteredInstance, { tag, id }: Selector): boolean =>
  (id === undefined || instance.id === id) && (tag === undefined || isTagged(instance, tag));

/** Which datacenter serves depends on the instances that a selector chooses, so with failover each group stands alone. */
function destinationOf(group: string, { services, datacenters, connect }: Selector): string {
  const [service] = services;
  return service === undefined || services.length > 1 || datacenters || connect ? group : service;
}

const isKept = ({ service }: RegisteredInstance, { only }: Selector): boolean =>
  only?.some((name) => name.toLowerCase() === service.toLowerCase()) ?? true;

const NOBODY = "[]";

/** Keeps the members of each group in use, and works out again only those that a change can touch. */
export class InstanceGroups {
  /** As of the last call of `takeChanges`. */
  readonly tallies = new Map<string, HealthCount>();
  readonly #instancesOf: InstancesOf;
  #zone: string | undefined;
  #canaryTag: CanaryTag | undefined;
  #selectors: ReadonlyMap<string, Selector> = new Map();
  readonly #groupsByService = new Map<string, Set<string>>();
  /** A name can have several, since it may be split, and applications of different sources may share it. */
  readonly #destinationsByApplication = new Map<string, readonly string[]>();
  /** Any one of the selectors that lead there. */
  readonly #destinations = new Map<string, Selector>();
  readonly #stale = new Set<string>();
  readonly #failingDatacenters = new Set<string>();
  /** The members that the data plane has, as JSON. Empty groups are left out, as they are in the data plane. */
  readonly #sent = new Map<string, string>();

  constructor(instancesOf: InstancesOf) {
    this.#instancesOf = instancesOf;
  }

  /** Keeps the groups of these applications from now on, and empties the others. */
  use(applications: readonly GroupUser[], zone: string | undefined): void {
    const selectors = new Map<string, Selector>();
    this.#destinationsByApplication.clear();
    this.#destinations.clear();
    for (const { entry, selector } of applications.flatMap((each) => each.branches ?? each)) {
      const { name, group } = entry;
      if (!group || !selector) continue;
      selectors.set(group, selector);
      const destination = destinationOf(group, selector);
      this.#destinations.set(destination, selector);
      this.#destinationsByApplication.set(name, [...this.destinationsOf(name), destination]);
    }
    for (const [group, selector] of this.#selectors) {
      if (!selectors.has(group)) this.#index(group, selector, "delete");
    }
    for (const [group, selector] of selectors) {
      if (!this.#selectors.has(group) || zone !== this.#zone) this.#index(group, selector, "add");
    }
    this.#selectors = selectors;
    this.#zone = zone;
  }

  /** Without a tag, a canary is an instance like any other. */
  readCanaries(tag: CanaryTag | undefined): void {
    if (tag?.name !== this.#canaryTag?.name)
      for (const group of this.#selectors.keys()) this.#stale.add(group);
    this.#canaryTag = tag;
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
   * of date. Returns whether that changes anything.
   */
  setFailing(datacenter: string, failing: boolean): boolean {
    const name = datacenter.toLowerCase();
    if (this.#failingDatacenters.has(name) === failing) return false;
    this.#failingDatacenters[failing ? "add" : "delete"](name);
    for (const [group, { datacenters }] of this.#selectors) if (datacenters) this.#stale.add(group);
    return true;
  }

  /** Names for where an application's requests go. All routes to the same local services share one. */
  destinationsOf(application: string): readonly string[] {
    return this.#destinationsByApplication.get(application) ?? [];
  }

  /** The services whose health decides: those in the datacenter that is in use, and in those preferred to it. */
  servicesAt(destination: string): ServiceRef[] {
    const selector = this.#destinations.get(destination);
    if (!selector?.datacenters) return selector ? servicesOf(selector) : [];
    const ranked = this.#ranked(selector);
    const inUse = ranked.findIndex((datacenter) => this.#servingIn(datacenter, selector).length > 0);
    return ranked
      .slice(0, inUse < 0 ? undefined : inUse + 1)
      .flatMap((datacenter) =>
        selector.services.map((name) => ({ name, datacenter, connect: selector.connect })),
      );
  }

  /** Undefined for a group that is not in use. */
  describe(group: string): GroupView | undefined {
    const selector = this.#selectors.get(group);
    if (!selector) return undefined;
    const candidates = [...new Set([undefined, ...(selector.datacenters ?? [])])].flatMap((datacenter) =>
      withUnchosen(this.#chosenIn(datacenter, selector), this.#allIn(datacenter, selector), selector).map(
        (instance) => ({ ...instance, datacenter }),
      ),
    );
    return {
      selector,
      candidates: candidates.filter((each) => isKept(each, selector)),
      members: this.#membersOf(selector),
    };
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
    for (const key of servicesOf(selector).map(keyOf)) {
      const groups = this.#groupsByService.get(key) ?? new Set<string>();
      groups[change](group);
      if (groups.size > 0) this.#groupsByService.set(key, groups);
      else this.#groupsByService.delete(key);
    }
  }

  #tallyOf(selector: Selector): HealthCount {
    const tally = { healthy: 0, unhealthy: 0 };
    for (const datacenter of new Set(this.#ranked(selector).map((name) => name?.toLowerCase()))) {
      for (const instance of this.#chosenIn(datacenter, selector))
        if (isKept(instance, selector)) tally[instance.out === undefined ? "healthy" : "unhealthy"]++;
    }
    return tally;
  }

  /** The healthy instances of the first datacenter that has any. */
  #membersOf(selector: Selector): Member[] {
    const { services } = selector;
    for (const datacenter of this.#ranked(selector)) {
      const serving = this.#servingIn(datacenter, selector);
      if (serving.length === 0) continue;
      const found = serving.filter((instance) => isKept(instance, selector));
      const partWeight = selector.only && this.#partWeightOf(serving, selector);
      const canaries = selector.id === undefined ? this.#canaryTag?.sharesAmong(found) : undefined;
      return found.map((instance) => ({
        address: instance.address,
        // A port from tags is the service's own, which the mesh has no part in.
        port: instance.mesh?.port ?? instance.port,
        mesh: instance.mesh?.identity,
        weight: canaries?.weights.get(instance) ?? instance.weight,
        // A promised share holds in any zone.
        tier: instance.exactWeight || this.#isNear(instance) ? 0 : 1,
        service: services.length > 1 ? instance.service : undefined,
        canaryShare: canaries && this.#canaryTag?.marks(instance) ? canaries.share : undefined,
        exactWeight: instance.exactWeight || (canaries?.weights.has(instance) ? true : undefined),
        hostIsAddress: instance.hostIsAddress,
        partWeight,
      }));
    }
    return [];
  }

  /** What the kept instances would get in an undivided pool. A canary's share is taken from that of its service. */
  #partWeightOf(serving: readonly ChosenInstance[], selector: Selector): number {
    const isStable = (instance: ChosenInstance): boolean => !this.#canaryTag?.marks(instance);
    const withStable = new Set(serving.filter(isStable).map(({ service }) => service));
    const sharing = serving.filter((each) => isStable(each) || !withStable.has(each.service));
    const near = sharing.filter((each) => each.exactWeight || this.#isNear(each));
    return (near.length > 0 ? near : sharing)
      .filter((each) => isKept(each, selector))
      .reduce((sum, { weight }) => sum + weight, 0);
  }

  /** The local datacenter stays first even while its servers fail: the gateway is still next to its instances. */
  #ranked({ datacenters = [] }: Selector): (string | undefined)[] {
    const fails = (name: string): boolean => this.#failingDatacenters.has(name.toLowerCase());
    return [undefined, ...datacenters.filter((name) => !fails(name)), ...datacenters.filter(fails)];
  }

  #servingIn(datacenter: string | undefined, selector: Selector): ChosenInstance[] {
    return this.#chosenIn(datacenter, selector).filter(({ out }) => out === undefined);
  }

  #chosenIn(datacenter: string | undefined, selector: Selector): readonly ChosenInstance[] {
    const fitting = this.#allIn(datacenter, selector).filter((instance) => fits(instance, selector));
    return selector.membership?.choose(fitting) ?? fitting;
  }

  #allIn(datacenter: string | undefined, { services, connect }: Selector): RegisteredInstance[] {
    return services.flatMap((name) =>
      connect
        ? instancesInMesh({ name, datacenter }, this.#instancesOf, this.#canaryTag)
        : this.#instancesOf(keyOf({ name, datacenter })),
    );
  }

  #isNear(instance: RegisteredInstance): boolean {
    return this.#zone === undefined || instance.zone === this.#zone || isTagged(instance, this.#zone);
  }
}

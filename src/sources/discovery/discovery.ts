import type { Config } from "../../config/schema.js";
import type { CanaryTag } from "../canary-tag.js";
import { hasTag, isTagged, type RegisteredInstance } from "../instances.js";
import type { SuppliedApplication } from "../route-source.js";
import type { Selector } from "../selector.js";
import { LINGER_MS } from "../tags/limits.js";
import { isRoutable, pathOf } from "./names.js";

type DiscoverySettings = NonNullable<Config["discovery"]>;

/** A tagged instance asks for two routes: one by its service's name, and one by its own ID. */
type RouteClaim = readonly [service: string, id: string];

/** What a service's routes by name and ID are made from. Its tags may give them settings, or drop them. */
export type RouteModel = "defaults" | "none" | SuppliedApplication;

interface MadeRoute {
  readonly target: RouteTarget;
  readonly model: RouteModel;
  readonly route: SuppliedApplication;
}

interface RouteTarget {
  readonly services: string[];
  readonly id?: string;
}

const isSame = (a: RouteTarget, b: RouteTarget): boolean =>
  a.id === b.id &&
  a.services.length === b.services.length &&
  a.services.every((name, place) => name === b.services[place]);

/** The routes that tagged instances get. Health plays no part here: it changes pools, and never routes. */
export class Discovery {
  readonly tag: string;
  /** Set while canaries are read. They serve the route by name, although `canary_tags` may have replaced `tag`. */
  canaryTag: CanaryTag | undefined;
  readonly #onChange: () => void;
  readonly #claims = new Map<string, readonly RouteClaim[]>();
  #live = new Map<string, RouteTarget>();
  readonly #lingering = new Map<string, { target: RouteTarget; timer: NodeJS.Timeout }>();
  /** The routes of the last call, so that an unchanged one stays the same object. */
  #made: { defaults: DiscoverySettings["defaults"]; routes: Map<string, MadeRoute> } | undefined;
  /** As of the last call of `routes`. */
  problems: string[] = [];

  /** `onChange` is called when `routes` may give something new. */
  constructor(tag: string, onChange: () => void) {
    this.tag = tag;
    this.#onChange = onChange;
  }

  /** Takes all instances of one local service. */
  update(key: string, instances: readonly RegisteredInstance[]): void {
    const claims = instances
      .filter(({ tags }) => hasTag(tags, this.tag))
      .map(({ service, id }): RouteClaim => [service, id]);
    // Canaries that are left alone keep the route by name, but never make it.
    const [[service] = []] = this.#claims.get(key) ?? [];
    if (service && claims.length === 0 && instances.some((each) => this.canaryTag?.marks(each)))
      claims.push([service, service]);
    if (JSON.stringify(claims) === JSON.stringify(this.#claims.get(key) ?? [])) return;
    if (claims.length > 0) this.#claims.set(key, claims);
    else this.#claims.delete(key);
    this.#onChange();
  }

  routes(
    defaults: DiscoverySettings["defaults"],
    modelOf: (service: string) => RouteModel = () => "defaults",
  ): SuppliedApplication[] {
    const live = this.#settleClaims();
    for (const [name, target] of this.#live) if (!live.has(name)) this.#linger(name, target);
    for (const name of this.#lingering.keys()) if (live.has(name)) this.#forget(name);
    this.#live = live;

    const before = this.#made;
    const made = new Map<string, MadeRoute>();
    const add = (name: string, target: RouteTarget, model: RouteModel): void => {
      if (model === "none") return;
      const old = before?.defaults === defaults ? before.routes.get(name) : undefined;
      const isKept = old?.model === model && isSame(old.target, target);
      made.set(name, isKept ? old : { target, model, route: this.#route(name, target, model, defaults) });
    };
    for (const [name, target] of live) add(name, target, this.#modelFor(name, target, modelOf));
    for (const [name, { target }] of this.#lingering) {
      // It keeps the guards that it had, and goes if it had no route or would answer by itself.
      const { model = "none", route } = before?.routes.get(name) ?? {};
      const isCurrent = target.services.every((service) => modelOf(service) === model);
      if (isCurrent && (route?.selector || route?.origin?.refusal)) add(name, target, model);
    }
    this.#made = { defaults, routes: made };
    return [...made.values()].map(({ route }) => route);
  }

  lingers(name: string): boolean {
    return this.#lingering.has(name);
  }

  close(): void {
    for (const name of this.#lingering.keys()) this.#forget(name);
  }

  /** One route cannot have the guards of two services. */
  #modelFor(name: string, { services }: RouteTarget, modelOf: (service: string) => RouteModel): RouteModel {
    const [model = "none", ...others] = new Set(services.map(modelOf));
    if (others.length === 0) return model;
    this.problems.push(
      `the ID ${JSON.stringify(name)} gets no route, as services with different settings share it`,
    );
    return "none";
  }

  #route(
    name: string,
    { services, id }: RouteTarget,
    model: Exclude<RouteModel, "none">,
    defaults: DiscoverySettings["defaults"],
  ): SuppliedApplication {
    const place = { type: "path", path: pathOf(name), patterns: undefined } as const;
    if (model !== "defaults") {
      const { application, selector } = model;
      return {
        ...model,
        name,
        application: { ...application, routing: { ...application.routing, ...place } },
        selector: selector && id !== undefined ? { ...selector, id, datacenters: undefined } : selector,
      };
    }
    const { datacenters, ...backend } = defaults.backend;
    return {
      name,
      application: {
        ...defaults,
        backend: { ...backend, urls: [], service: services[0] },
        routing: { ...defaults.routing, type: "path", path: place.path },
      },
      selector:
        id === undefined ? { services, datacenters, ...this.#carriers() } : { services, tag: this.tag, id },
    };
  }

  #carriers(): Pick<Selector, "tag" | "membership"> {
    const { tag, canaryTag } = this;
    if (!canaryTag) return { tag };
    const choose = (instances: readonly RegisteredInstance[]): RegisteredInstance[] =>
      instances.filter((each) => isTagged(each, tag) || canaryTag.marks(each));
    return { membership: { key: JSON.stringify(["with canaries", tag]), choose } };
  }

  #settleClaims(): Map<string, RouteTarget> {
    const claims = [...this.#claims.values()].flat();
    const targets = new Map<string, RouteTarget>(
      claims.map(([service]) => [service, { services: [service] }]),
    );
    const problems = new Set<string>();
    for (const [service, id] of claims) {
      // A service's name wins over an equal instance ID, even while that service restarts. Otherwise its requests
      // would go to another service in the meantime.
      const holder = targets.get(id) ?? this.#live.get(id) ?? this.#lingering.get(id)?.target;
      if (holder && holder.id === undefined) {
        if (id === service) continue;
        const loser = `the instance ${JSON.stringify(id)} of ${JSON.stringify(service)}`;
        problems.add(`${loser} gets no route of its own, as a service has that name`);
        continue;
      }
      const { services = [] } = targets.get(id) ?? {};
      if (!services.includes(service)) targets.set(id, { services: [...services, service].sort(), id });
    }
    for (const name of targets.keys()) {
      if (isRoutable(name)) continue;
      targets.delete(name);
      problems.add(`the service name or ID ${JSON.stringify(name)} gets no route, as it cannot be a path`);
    }
    this.problems = [...problems];
    return targets;
  }

  #linger(name: string, target: RouteTarget): void {
    const timer = setTimeout(() => {
      this.#forget(name);
      this.#onChange();
    }, LINGER_MS).unref();
    this.#lingering.set(name, { target, timer });
  }

  #forget(name: string): void {
    clearTimeout(this.#lingering.get(name)?.timer);
    this.#lingering.delete(name);
  }
}

import type { Application, Config } from "../../config/schema.js";
import { escapeText } from "../../gateway/routing/spelling.js";
import { hasTag, type RegisteredInstance } from "../instances.js";
import type { Selector } from "../selector.js";

/** How long a route answers 503 after its last instance left, so that a restart does not look like a wrong URL. */
export const LINGER_MS = 60_000;

type DiscoverySettings = NonNullable<Config["discovery"]>;

/** A tagged instance asks for two routes: one by its service's name, and one by its own ID. */
type RouteClaim = readonly [service: string, id: string];

export interface DiscoveredApplication {
  readonly name: string;
  readonly application: Application;
  readonly selector: Selector;
}

interface RouteTarget {
  readonly services: string[];
  readonly id?: string;
}

const isSame = (a: Selector, b: RouteTarget): boolean =>
  a.id === b.id &&
  a.services.length === b.services.length &&
  a.services.every((name, place) => name === b.services[place]);

const isRoutable = (name: string): boolean => !/^\.{0,2}$|\p{Cc}/u.test(name);

/** Always one segment, so that a name such as `api/admin` cannot reach into another application's paths. */
const pathOf = (name: string): string => `/${name.replace(/[^\w\-.~!$&'()*+,;=:@]+/g, escapeText)}`;

/** The routes that tagged instances get. Health plays no part here: it changes pools, and never routes. */
export class Discovery {
  readonly tag: string;
  readonly #onChange: () => void;
  readonly #claims = new Map<string, readonly RouteClaim[]>();
  #live = new Map<string, RouteTarget>();
  readonly #lingering = new Map<string, { target: RouteTarget; timer: NodeJS.Timeout }>();
  /** The routes of the last call, so that an unchanged one stays the same object. */
  #made: { defaults: DiscoverySettings["defaults"]; routes: Map<string, DiscoveredApplication> } | undefined;
  /** As of the last call of `routes`. */
  problems: readonly string[] = [];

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
    if (JSON.stringify(claims) === JSON.stringify(this.#claims.get(key) ?? [])) return;
    if (claims.length > 0) this.#claims.set(key, claims);
    else this.#claims.delete(key);
    this.#onChange();
  }

  routes(defaults: DiscoverySettings["defaults"]): DiscoveredApplication[] {
    const live = this.#settleClaims();
    for (const [name, target] of this.#live) if (!live.has(name)) this.#linger(name, target);
    for (const name of this.#lingering.keys()) if (live.has(name)) this.#forget(name);
    this.#live = live;

    const { datacenters, ...backend } = defaults.backend;
    const route = (name: string, { services, id }: RouteTarget): DiscoveredApplication => ({
      name,
      application: {
        ...defaults,
        backend: { ...backend, urls: [], service: services[0] },
        routing: { ...defaults.routing, type: "path", path: pathOf(name) },
      },
      selector: { services, tag: this.tag, id, datacenters: id === undefined ? datacenters : undefined },
    });
    const known = this.#made?.defaults === defaults ? this.#made.routes : undefined;
    const routes = new Map<string, DiscoveredApplication>();
    const add = (name: string, target: RouteTarget): void => {
      const old = known?.get(name);
      routes.set(name, old && isSame(old.selector, target) ? old : route(name, target));
    };
    for (const [name, target] of live) add(name, target);
    for (const [name, { target }] of this.#lingering) add(name, target);
    this.#made = { defaults, routes };
    return [...routes.values()];
  }

  close(): void {
    for (const name of this.#lingering.keys()) this.#forget(name);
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

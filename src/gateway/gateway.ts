import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import type { RequestHandler } from "../http/message.js";
import { failure } from "./answers.js";
import { composeChain } from "./chain.js";
import { dispatcher } from "./dispatch.js";
import type { Handler } from "./exchange.js";
import { ownRoutes } from "./own-routes.js";
import type { Route } from "./routing/route.js";
import { RouteTable } from "./routing/table.js";
import { Services, type Surroundings } from "./services.js";
import { sharedSettings } from "./settings.js";
import type { Settings, Snapshot, Update } from "./snapshot.js";
import type { Pool, PoolStatus } from "./upstream/pools.js";

/** The data plane: it compiles snapshots into route tables, and serves requests by the latest. */
export class Gateway {
  readonly #services: Services;
  #dispatch: RequestHandler = (_request, respond) =>
    respond(failure(randomUUID(), "upstream_unavailable", "the gateway has no routes yet"));
  /** Good for as long as `#settings` stay the same. */
  #chains = new WeakMap<Route, { pool: Pool; chain: Handler }>();
  #settings: Settings | undefined;

  constructor(surroundings: Surroundings) {
    this.#services = new Services(surroundings);
  }

  readonly handle: RequestHandler = (request, respond) => this.#dispatch(request, respond);

  apply({ snapshot, groups }: Update): void {
    const { pools } = this.#services;
    for (const [group, members] of groups) if (members.length > 0) pools.setMembers(group, members);
    if (snapshot) this.#compile(snapshot);
    // Last, so that a pool that has just retired keeps its members for the requests that still hold it.
    for (const [group, members] of groups) if (members.length === 0) pools.setMembers(group, members);
  }

  describePools(applications?: readonly string[]): PoolStatus[] {
    return this.#services.pools.describe(applications);
  }

  close(): Promise<void> {
    return this.#services.close();
  }

  /** Requests under way keep the table that they started with. */
  #compile(snapshot: Snapshot): void {
    const settings = sharedSettings(snapshot);
    const services = this.#services;
    const { authentication } = settings;
    if (!isDeepStrictEqual(settings, this.#settings)) this.#chains = new WeakMap();
    this.#settings = settings;
    services.pools.setOwnListeners(settings.ownListeners ?? []);

    let provider: { route: Route; pool: Pool } | undefined;
    const table = new RouteTable(snapshot.applications, (route) => {
      const pool = services.pools.poolFor(route.entry);
      if (route.entry.name === settings.provider?.name) provider ??= { route, pool };
      return this.#chainFor(route, pool, settings);
    });
    services.tokens.configure(authentication, settings.provider);
    services.provider.configure(authentication, provider);
    const own = ownRoutes(settings, services, (host) => table.namesHost(host));
    services.requestLog.configure(settings.logging);
    this.#dispatch = dispatcher(own, table, settings, services);
    services.pools.sweep();
  }

  #chainFor(route: Route, pool: Pool, settings: Settings): Handler {
    const known = this.#chains.get(route);
    if (known?.pool === pool) return known.chain;
    const chain = composeChain(route, pool, settings, this.#services);
    this.#chains.set(route, { pool, chain });
    return chain;
  }
}

import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import type { RequestHandler } from "../http/message.js";
import type { Log } from "../util/log.js";
import { failure } from "./answers.js";
import { type ChainContext, composeChain } from "./chain.js";
import { dispatcher } from "./dispatch.js";
import type { Handler } from "./exchange.js";
import { configuredLines } from "./headers/configured.js";
import type { Metrics } from "./metrics.js";
import type { Route } from "./routing/route.js";
import { RouteTable } from "./routing/table.js";
import type { Snapshot, Update } from "./snapshot.js";
import { type Pool, Pools } from "./upstream/pools.js";

/** The data plane: it compiles snapshots into route tables, and owns what outlives them. */
export class Gateway {
  readonly #log: Log;
  readonly #metrics: Metrics;
  readonly #pools: Pools;
  #dispatch: RequestHandler = (_request, respond) =>
    respond(failure(randomUUID(), "upstream_unavailable", "the gateway has no routes yet"));
  /** Good for as long as the settings that all chains share, `#proxy`, stay the same. */
  #chains = new WeakMap<Route, { pool: Pool; chain: Handler }>();
  #proxy: Snapshot["proxy"] | undefined;
  #hinted = false;

  constructor({ log, metrics }: { log: Log; metrics: Metrics }) {
    this.#log = log;
    this.#metrics = metrics;
    this.#pools = new Pools(log);
  }

  readonly handle: RequestHandler = (request, respond) => this.#dispatch(request, respond);

  apply({ snapshot, groups }: Update): void {
    for (const [group, members] of groups) if (members.length > 0) this.#pools.setMembers(group, members);
    if (snapshot) this.#compile(snapshot);
    // Last, so that a pool that has just retired keeps its members for the requests that still hold it.
    for (const [group, members] of groups) if (members.length === 0) this.#pools.setMembers(group, members);
  }

  close(): void {
    this.#pools.close();
  }

  /** Requests under way keep the table that they started with. */
  #compile({ applications, proxy }: Snapshot): void {
    const context: ChainContext = {
      log: this.#log,
      requestHeaders: configuredLines(proxy.set_req_headers),
      onUntrustedPeer: (address) => this.#hint(address),
    };
    if (!isDeepStrictEqual(proxy, this.#proxy)) this.#chains = new WeakMap();
    this.#proxy = proxy;
    const table = new RouteTable(applications, (route) => {
      const pool = this.#pools.poolFor(route.entry);
      const known = this.#chains.get(route);
      if (known?.pool === pool) return known.chain;
      const chain = composeChain(route, pool, this.#metrics.application(route.entry.name), context);
      this.#chains.set(route, { pool, chain });
      return chain;
    });
    this.#dispatch = dispatcher(table, proxy);
    this.#pools.sweep();
  }

  #hint(address: string): void {
    if (this.#hinted) return;
    this.#hinted = true;
    this.#log.warn(
      `${address} sent X-Forwarded-* headers, which are not believed; if it is your proxy, add it to proxy.trusted_proxies`,
    );
  }
}

import type { Handler } from "../exchange.js";
import type { Route } from "../routing/route.js";
import { Delivery } from "./delivery.js";
import type { Pool } from "./pool.js";

/** The end of every chain: sends the request to one of the pool's peers, and replies with what comes of it. */
export function forward(pool: Pool, route: Pick<Route, "basePath">): Handler {
  const { basePath } = route;
  return (exchange, reply) => new Delivery(pool, basePath, exchange, reply).begin();
}

import { HIT, MISS, PASS, PURGED } from "../stages/cache/serve.js";
import type { Answer, Stage } from "./exchange.js";
import type { ApplicationMetrics } from "./metrics.js";

/** nginx's status for a client that left before its answer. */
export const CLIENT_LEFT = 499;

export function measureStage(metrics: ApplicationMetrics): Stage {
  return (next) => (exchange, reply) => {
    const start = performance.now();
    let status = CLIENT_LEFT;
    const { request } = exchange;
    const caches = exchange.route.entry.application.caching?.enabled;
    const earlier = request.onFinish;
    request.onFinish = (bodyBytes) => {
      metrics.observe(status, performance.now() - start, exchange.upstreamMs);
      earlier?.(bodyBytes);
    };
    next(exchange, (answer) => {
      status = answer.status;
      if (answer.own) countOwn(metrics, answer);
      if (caches) countCache(metrics, answer);
      reply(answer);
    });
  };
}

/** Within an application's chain, the gateway's only redirect is the one to the login page. */
function countOwn(metrics: ApplicationMetrics, { status, failure }: Answer): void {
  if (failure) metrics.countError(failure);
  else if (status === 429) metrics.countRefusal("rate_limited");
  else if (status === 403 || status === 302) metrics.countRefusal("not_authenticated");
}

/** The lines are told by identity, which is quick and leaves out a backend's own `X-Cache`. */
function countCache(metrics: ApplicationMetrics, { headers }: Answer): void {
  for (const line of headers.lines) {
    if (line === HIT) metrics.countCache("hit");
    else if (line === MISS) metrics.countCache("miss");
    else if (line === PASS) metrics.countCache("pass");
    else if (line === PURGED) metrics.countCache("purged");
  }
}

import type { Stage } from "./exchange.js";
import type { ApplicationMetrics } from "./metrics.js";

/** nginx's status for a client that left before its answer. */
export const CLIENT_LEFT = 499;

export function measureStage(metrics: ApplicationMetrics): Stage {
  return (next) => (exchange, reply) => {
    const start = performance.now();
    let status = CLIENT_LEFT;
    const { request } = exchange;
    const earlier = request.onFinish;
    request.onFinish = (bodyBytes) => {
      metrics.observe(status, performance.now() - start, exchange.upstreamMs);
      earlier?.(bodyBytes);
    };
    next(exchange, (answer) => {
      status = answer.status;
      if (answer.failure) metrics.countError(answer.failure);
      reply(answer);
    });
  };
}

import { discard } from "../http/body.js";
import type { Log } from "../util/log.js";
import { failure } from "./answers.js";
import { redirectToLogin } from "./auth/sso/redirect.js";
import { admitStage, identifyStage } from "./auth/stages.js";
import { swapStage } from "./auth/swap/stage.js";
import type { Handler, Stage } from "./exchange.js";
import { configuredLines } from "./headers/configured.js";
import { requestHeadersStage } from "./headers/request-headers.js";
import { measureStage } from "./measure.js";
import { rewriteStage } from "./rewrite/stage.js";
import type { Route } from "./routing/route.js";
import type { Services } from "./services.js";
import type { Settings } from "./snapshot.js";
import { forward } from "./upstream/forward.js";
import type { Pool } from "./upstream/pools.js";

/** The stages of one application, outermost first. */
export function composeChain(route: Route, pool: Pool, settings: Settings, services: Services): Handler {
  const { entry } = route;
  const { authentication, rateLimiting, proxy } = settings;
  const { metrics, tokens, limiter, cache, log, onUntrustedPeer } = services;
  const stages: Stage[] = [
    measureStage(metrics.application(entry.name)),
    // Identifying and admitting are two steps, so that a refused token counts against a limit too.
    identifyStage(entry, authentication, tokens, settings.writerHeaders),
    limiter.stage(entry, rateLimiting),
    admitStage(entry, authentication, authentication && redirectToLogin(authentication)),
    cache.stage(entry, settings),
    swapStage(entry, authentication, tokens),
    rewriteStage(route, (authority) => pool.isBackendHost(authority)),
    requestHeadersStage(entry.application.backend, configuredLines(proxy.set_req_headers), onUntrustedPeer),
    containStage(log),
  ];
  return stages.reduceRight((next, stage) => stage(next), forward(pool, route));
}

/** A stage that throws on the way back costs one request a 500, and not the worker its life. */
function containStage(log: Log): Stage {
  return (next) => (exchange, reply) =>
    next(exchange, (answer) => {
      try {
        reply(answer);
      } catch (error) {
        log.error(
          `internal error in request ${exchange.id}: ${error instanceof Error ? error.stack : error}`,
        );
        discard(answer.body);
        reply(failure(exchange.id, "internal_error", "the answer could not be handled"));
      }
    });
}

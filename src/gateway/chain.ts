import { admitStage } from "../stages/auth/admit.js";
import { identifyStage } from "../stages/auth/identify.js";
import { accessOf } from "../stages/auth/policy.js";
import { reachesProvider } from "../stages/auth/provider-application.js";
import { providerStage } from "../stages/auth/provider-stage.js";
import { redirectToLogin } from "../stages/auth/sso/redirect.js";
import { requestHeadersStage } from "../stages/headers/request-headers.js";
import { quotaOf } from "../stages/rate-limit/quota.js";
import { rewriteStage } from "../stages/rewrite-links/stage.js";
import { contained } from "./contain.js";
import type { Handler, Stage } from "./exchange.js";
import { configuredLines } from "./headers/configured.js";
import { measureStage } from "./measure.js";
import type { Route } from "./routing/route.js";
import type { Services } from "./services.js";
import type { ApplicationEntry, Settings } from "./snapshot.js";
import { forward } from "./upstream/forward.js";
import type { Pool } from "./upstream/pools.js";

interface Parts {
  readonly entry: ApplicationEntry;
  readonly route: Route;
  readonly pool: Pool;
  readonly settings: Settings;
  readonly services: Services;
}

interface Link {
  readonly name: string;
  /** Absent: always. */
  inUse?(entry: ApplicationEntry, settings: Settings): boolean;
  create(parts: Parts): Stage;
}

/** Outermost first. Both the chain that runs and the one that `explain` shows are taken from this list. */
const STAGES = [
  {
    name: "measure",
    create: ({ entry, services }) => measureStage(services.metrics.application(entry.name)),
  },
  // Identifying and admitting are two steps, so that a refused token counts against a limit too.
  {
    name: "identify",
    inUse: (_entry, { authentication }) => authentication !== undefined,
    create: ({ entry, settings, services }) => identifyStage(entry, settings, services),
  },
  {
    name: "rate_limit",
    inUse: (entry, { rateLimiting }) => quotaOf(entry, rateLimiting) !== undefined,
    create: ({ entry, settings, services }) => services.limiter.stage(entry, settings.rateLimiting),
  },
  {
    name: "auth",
    inUse: (entry, { authentication }) =>
      authentication !== undefined && accessOf(entry, authentication) !== "open",
    create: ({ entry, settings: { authentication } }) =>
      admitStage(entry, authentication, redirectToLogin(authentication)),
  },
  {
    name: "cache",
    inUse: ({ application }) => application.caching?.enabled === true,
    create: ({ entry, settings, services }) => services.cache.stage(entry, settings),
  },
  {
    name: "token_swap",
    inUse: reachesProvider,
    create: ({ entry, settings, services }) => providerStage(entry, settings, services),
  },
  {
    name: "rewrite_links",
    inUse: ({ application }) => application.rewrite_links,
    create: ({ entry, route, pool, services }) =>
      rewriteStage(
        route,
        (authority) => pool.isBackendHost(authority),
        services.doubledPrefixListener(entry.name),
      ),
  },
  {
    name: "headers",
    create: ({ entry, settings, services }) =>
      requestHeadersStage(
        entry.application.backend,
        configuredLines(settings.proxy.set_req_headers),
        services.onUntrustedPeer,
      ),
  },
  { name: "forward", create: () => (next) => next },
] as const satisfies readonly Link[];

export type StageName = (typeof STAGES)[number]["name"];

export function stagesInUse(entry: ApplicationEntry, settings: Settings): StageName[] {
  return STAGES.filter((link: Link) => link.inUse?.(entry, settings) ?? true).map(({ name }) => name);
}

export function composeChain(route: Route, pool: Pool, settings: Settings, services: Services): Handler {
  const parts = { entry: route.entry, route, pool, settings, services };
  const used = stagesInUse(route.entry, settings);
  return STAGES.reduceRight(
    (next, { name, create }) => {
      // Made even if unused, which tells its service to let go of what it kept for the application.
      const stage = create(parts);
      return used.includes(name) ? contained(stage(next), services.log) : next;
    },
    forward(pool, route),
  );
}

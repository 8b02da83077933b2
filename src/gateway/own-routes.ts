import { loginRoutes } from "./auth/login/route.js";
import { ssoRoutes } from "./auth/sso/routes.js";
import type { Handler, Visit } from "./exchange.js";
import type { Services } from "./services.js";
import type { Settings } from "./snapshot.js";

/** By exact path. They hold on every host, and come before any application. */
export type OwnRoutes = ReadonlyMap<string, Handler<Visit>>;

export function ownRoutes(
  { authentication: settings, rateLimiting, uiDir, proxy }: Settings,
  { provider, tokens, limiter, log }: Services,
  isRoutedHost: (host: string) => boolean,
): OwnRoutes {
  if (!settings) return new Map();
  const limit = limiter.loginStage(rateLimiting);
  return new Map([
    ...loginRoutes(settings, provider, limit, proxy.cors_origins),
    ...ssoRoutes({ settings, provider, tokens, limit, uiDir, isRoutedHost, log }),
  ]);
}

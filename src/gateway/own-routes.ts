import { loginRoutes } from "../stages/auth/login/route.js";
import { ssoRoutes } from "../stages/auth/sso/routes.js";
import type { Handler, Visit } from "./exchange.js";
import type { Services } from "./services.js";
import type { Authentication, Settings } from "./snapshot.js";

/** By exact path. They hold on every host, and come before any application. */
export type OwnRoutes = ReadonlyMap<string, Handler<Visit>>;

export function ownRoutes(
  { authentication: settings, rateLimiting, uiDir, proxy }: Settings,
  { provider, tokens, limiter, log }: Services,
  isRoutedHost: (host: string) => boolean,
): OwnRoutes {
  if (!settings) return new Map();
  const limit = limiter.loginStage(rateLimiting);
  const jsonLogin = new Map(loginRoutes(settings, { provider, limit, log }, proxy.cors_origins));
  const pages = ssoRoutes({ settings, provider, tokens, limit, uiDir, isRoutedHost, log }, jsonLogin);
  return new Map([...jsonLogin, ...pages]);
}

/** What each path of `ownRoutes` is for. */
export function ownPaths(settings: Authentication | undefined): Map<string, string> {
  const paths = new Map<string, string>();
  if (settings?.provider.allow_authentication) paths.set(settings.provider.authentication_uri, "JSON login");
  if (settings?.mode !== "graphical") return paths;
  const { login_route } = settings.graphical;
  return paths.set(login_route, "login page").set(`${login_route.replace(/\/$/, "")}/logout`, "logout");
}

import type { Authentication } from "../../gateway/snapshot.js";
import type { OwnRoute } from "../../gateway/stage.js";
import type { AuthState } from "./state.js";

export const logoutPath = (loginRoute: string): string => `${loginRoute.replace(/\/$/, "")}/logout`;

/** The paths for signing in and out. Where two settings name one path, the login page answers both kinds of client. */
export function ownRoutes({ provider, mode, graphical }: Authentication): OwnRoute<AuthState>[] {
  const routes = new Map<string, OwnRoute<AuthState>>();
  const add = (path: string, purpose: string, key: string): void => {
    routes.set(path, {
      path,
      purpose,
      setting: `authentication.${key}`,
      handler: (state) => state.handlerAt(path),
    });
  };
  if (provider.allow_authentication)
    add(provider.authentication_uri, "JSON login", "provider.authentication_uri");
  if (mode === "graphical") {
    add(graphical.login_route, "login page", "graphical.login_route");
    add(logoutPath(graphical.login_route), "logout", "graphical.login_route");
  }
  return [...routes.values()];
}

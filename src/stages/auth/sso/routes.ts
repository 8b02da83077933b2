import type { BaseExchange, Handler } from "../../../gateway/exchange.js";
import { logoutPath } from "../own-routes.js";
import type { SsoContext } from "./context.js";
import { formRoute } from "./responses.js";
import { SignInPage } from "./sign-in.js";
import { SignOutPage } from "./sign-out.js";

const JSON_TYPE = /^[^;]*[/+]json\s*(;|$)/i;

/** The login page and its logout, in the mode `graphical`. `jsonLogin` is the route of the JSON login, by its path. */
export function ssoRoutes(
  context: SsoContext,
  jsonLogin: ReadonlyMap<string, Handler<BaseExchange>>,
): [path: string, handler: Handler<BaseExchange>][] {
  const { settings } = context;
  if (settings.mode !== "graphical") return [];
  const path = settings.graphical.login_route;
  const page = formRoute(new SignInPage(context));
  // Where `authentication_uri` is the same path, programs must still find their login there.
  const json = jsonLogin.get(path);
  const login: Handler<BaseExchange> = (exchange, reply) => {
    const { method, headers } = exchange.request;
    const fromProgram =
      method === "OPTIONS" || (method === "POST" && JSON_TYPE.test(headers.get("content-type") ?? ""));
    return (json && fromProgram ? json : page)(exchange, reply);
  };
  return [
    [path, login],
    [logoutPath(path), formRoute(new SignOutPage(context))],
  ];
}

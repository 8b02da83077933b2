import type { BaseExchange, ClientInfo } from "../../../gateway/exchange.js";
import type { Authentication } from "../../../gateway/snapshot.js";
import { readCookies } from "../cookies.js";
import { tokenCookies } from "../credentials.js";
import { CSRF_COOKIE } from "./forgery.js";

type CookieSettings = Authentication["storage"];

const GONE = ["Max-Age=0", `Expires=${new Date(0).toUTCString()}`];

/**
 * `expires` is the JWT's expiry, in RFC 3339. Browsers prefer `Max-Age`, which works even if their clock is wrong.
 */
export function sessionCookie(
  storage: CookieSettings,
  client: ClientInfo,
  token: string,
  expires?: string,
): string {
  const end = storage.mode === "cookie" && expires !== undefined ? Date.parse(expires) : Number.NaN;
  const seconds = Math.max(1, Math.ceil((end - Date.now()) / 1000));
  const lifetime = Number.isNaN(end) ? [] : [`Max-Age=${seconds}`, `Expires=${new Date(end).toUTCString()}`];
  return cookie(storage, client, token, lifetime);
}

export function clearedSessionCookie(storage: CookieSettings, client: ClientInfo): string {
  return cookie(storage, client, "", GONE);
}

/**
 * Removes the cookies that would be read in place of the new session, and so lock the browser out. Those are cookies
 * whose name is read earlier, and one of the same name from before `cookie_domain` was set.
 */
export function shadowsCleared(settings: Authentication, { request, client }: BaseExchange): string[] {
  const { storage } = settings;
  const count = (name: string): number => readCookies(request.headers, name).length;
  const clear = (name: string, cookie_domain: string | undefined): string[] => [
    ...new Set(
      [client.prefix, ""].map((prefix) =>
        clearedSessionCookie({ ...storage, name, cookie_domain }, { ...client, prefix }),
      ),
    ),
  ];
  const names = tokenCookies(settings);
  const earlier = names.slice(0, names.indexOf(storage.name)).filter((name) => count(name) > 0);
  const domains = [...new Set([undefined, storage.cookie_domain])];
  const lines = earlier.flatMap((name) => domains.flatMap((domain) => clear(name, domain)));
  return count(storage.name) > 1 ? [...lines, ...clear(storage.name, undefined)] : lines;
}

function cookie(
  storage: CookieSettings,
  client: ClientInfo,
  value: string,
  lifetime: readonly string[],
): string {
  // Other sites behind a trusted proxy must not get the token. But the hosts of a domain need not share a prefix.
  const path = (!storage.cookie_domain && client.prefix) || "/";
  const parts = [`${storage.name}=${value}`, `Path=${path}`, ...lifetime];
  if (storage.cookie_domain) parts.push(`Domain=${storage.cookie_domain}`);
  if (storage.cookie_httponly) parts.push("HttpOnly");
  if (storage.cookie_secure ?? client.scheme === "https") parts.push("Secure");
  return [...parts, "SameSite=Lax"].join("; ");
}

/** Confined to the login route, so that no backend sees it. A `;` cannot be written in a cookie's path. */
export function secretCookie(loginRoute: string, client: ClientInfo, secret: string): string {
  const path = client.prefix + (loginRoute.includes(";") ? "/" : loginRoute);
  const secure = client.scheme === "https" ? "; Secure" : "";
  return `${CSRF_COOKIE}=${secret}; Path=${path}; HttpOnly${secure}; SameSite=Lax`;
}

/** RFC 6265 §5.3: a browser drops a cookie whose `Domain` does not cover the host that sets it. */
export function isInCookieDomain({ cookie_domain }: CookieSettings, host: string): boolean {
  if (!cookie_domain) return true;
  const domain = cookie_domain.replace(/^\./, "").toLowerCase();
  return `.${host.replace(/:\d*$/, "").toLowerCase()}`.endsWith(`.${domain}`);
}

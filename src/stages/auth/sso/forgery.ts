import { randomBytes, timingSafeEqual } from "node:crypto";
import type { BaseExchange } from "../../../gateway/exchange.js";
import { type KnownHostTest, webUrl } from "./redirect.js";

export const CSRF_FIELD = "csrf_token";
export const CSRF_COOKIE = "servicegateway_csrf";

/**
 * Which site a POST comes from. `hidden` is a browser that withholds it, and `unstated` is a client that is no
 * browser.
 */
type RequestSite = "own" | "routed" | "foreign" | "hidden" | "unstated";

/** Pages can set none of these headers. Browsers send `Sec-Fetch-Site` over HTTPS only, but `Origin` with any POST. */
export function requestSiteOf(
  { request: { headers }, client }: BaseExchange,
  isRoutedHost: KnownHostTest,
): RequestSite {
  const site = headers.get("sec-fetch-site");
  if (site === "same-origin" || site === "none") return "own";
  if (site === "cross-site") return "foreign";
  const stated = headers.get("origin") ?? headers.get("referer");
  if (stated === undefined || stated === "null") {
    if (site !== undefined) return "foreign";
    return stated === undefined ? "unstated" : "hidden";
  }
  const url = webUrl(stated);
  if (!url) return "foreign";
  // An https page may reach us as http, through a proxy. The other way round, the page is not ours.
  if (client.scheme === "https" && url.protocol === "http:") return "foreign";
  if (site === undefined && url.host === webUrl(`${url.protocol}//${client.host}`)?.host) return "own";
  return isRoutedHost(url.hostname) ? "routed" : "foreign";
}

const SECRET = /^[\w-]{43}$/;

/** The secret that the client holds already is used again, so that its other tabs stay good. */
export function formSecret(held: readonly string[]): string {
  return held.find((secret) => SECRET.test(secret)) ?? randomBytes(32).toString("base64url");
}

/** The double submit: another site can neither read the cookie nor, as it is `SameSite`, have it sent. */
export function repeatsSecret(form: URLSearchParams, held: readonly string[]): boolean {
  const sent = form.get(CSRF_FIELD) ?? "";
  if (!SECRET.test(sent)) return false;
  return held.some(
    (secret) => SECRET.test(secret) && timingSafeEqual(Buffer.from(secret), Buffer.from(sent)),
  );
}

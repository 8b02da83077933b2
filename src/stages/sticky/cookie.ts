/**
 * The cookie's value is a mark and then entries, joined by dots. An entry is an application's token and a place.
 * There are several only where applications share the cookie's name.
 */

import type { ClientInfo } from "../../gateway/exchange.js";
import type { Fields } from "../../http/fields.js";
import { withoutCookies } from "../auth/cookies.js";
import { plainPath, type StickyCookie } from "./scope.js";

const MARK = "sg";
const SAME_SITE = { lax: "Lax", strict: "Strict", none: "None" };
const MAX_ENTRIES = 32;
const VALUE = new RegExp(`^${MARK}(?:\\.[\\w-]{10,20}){1,${MAX_ENTRIES}}$`);

export const isStickyValue = (value: string): boolean => VALUE.test(value);

export const entriesIn = (value: string): string[] => (isStickyValue(value) ? value.split(".").slice(1) : []);

/** Removes cookies from a request, and the `Cookie` lines that are empty then. */
export function removeCookies(headers: Fields, unwanted: (name: string, value: string) => boolean): void {
  if (!headers.has("cookie")) return;
  headers.update("cookie", (line) => withoutCookies(line, unwanted));
  headers.deleteWhere(({ key, value }) => key === "cookie" && value === "");
}

export function setCookieLine(
  { name, path, domain, max_age, same_site = "lax", secure, http_only = true }: StickyCookie,
  entries: readonly string[],
  { prefix, scheme }: ClientInfo,
): string {
  // Browsers refuse a cookie whose name has one of these prefixes and that lacks the attributes it promises.
  const promise = /^__(host|secure)-/i.exec(name)?.[1]?.toLowerCase();
  return [
    `${name}=${[MARK, ...entries.slice(0, MAX_ENTRIES)].join(".")}`,
    `Path=${(promise !== "host" && plainPath(prefix + path)) || "/"}`,
    max_age && `Max-Age=${Math.ceil(max_age / 1000)}`,
    domain && promise !== "host" && `Domain=${domain}`,
    http_only && "HttpOnly",
    same_site !== "unset" && `SameSite=${SAME_SITE[same_site]}`,
    (scheme === "https" || promise || secure) && "Secure",
  ]
    .filter(Boolean)
    .join("; ");
}

/** Fabio's `redirect=CODE,URL`: what it sends, and for which requests it would change nothing. */

import { percentDecode } from "../../config/schema/values.js";
import type { RuleTest } from "../../gateway/routing/rules/rule.js";
import { hostName, toWire } from "../../gateway/routing/spelling.js";
import { isAuthority } from "../../http/semantics.js";

export interface FabioRedirect {
  readonly status: number;
  /** Both are empty if the target is a path alone. `authority` may hold `$host`. */
  readonly scheme: string;
  readonly authority: string;
  /** It may hold `$path`. */
  readonly path: string;
  /** With its question mark, or empty. */
  readonly query: string;
}

interface PathChanges {
  readonly strip?: string | undefined;
  readonly prepend?: string | undefined;
}

const STATUSES = ["301", "302", "303", "307", "308"];
const TARGET = /^(?:(https?):\/\/((?:(?!\$path)[^/?#])+))?((?:\/|\$path)[^?#]*)?(\?[^#]*)?(?:#.*)?$/i;
const USUAL_PORTS: Readonly<Record<string, number>> = { http: 80, https: 443 };

/** Gives the fault as text if the value cannot be read. */
export function readRedirect(value: string): FabioRedirect | string {
  const [code = "", url = "", ...more] = value.split(",");
  if (url === "" || more.length > 0)
    return "must be a status and a URL, as in redirect=301,https://$host$path";
  if (!STATUSES.includes(code)) return `needs one of the statuses ${STATUSES.join(", ")}`;
  const [, scheme = "", authority = "", path = "", query = ""] = TARGET.exec(url) ?? [];
  if (authority.includes("@")) return "must not hold a name or password; remove them";
  const isUrl = authority !== "" && isAuthority(authority.replace("$host", "host"));
  if (authority === "" ? path === "" || path.startsWith("//") : !isUrl) {
    return 'needs a URL that starts with "https://" or "http://", or a path';
  }
  return {
    status: Number(code),
    scheme: scheme.toLowerCase(),
    authority: authority.toLowerCase(),
    path: toWire(path).replace("/$path", () => "$path") || "/",
    query: query === "?" ? "" : toWire(query),
  };
}

/** As `redirect.to`. The tag's own braces have been escaped, so it can name no placeholder. */
export function targetOf({ scheme, authority, path, query }: FabioRedirect, prepend = ""): string {
  const origin = authority && `${scheme}://${authority.replace("$host", "{host}")}`;
  // Fabio passes the query on only together with the path.
  const ownQuery = query || (path.includes("$path") ? "{query}" : "");
  const before = prepend && toWire(prepend.startsWith("/") ? prepend : `/${prepend}`);
  const ownPath = path.replace("$path", () => `${before}{path}`);
  return origin + (ownPath.startsWith("/") ? "" : "/") + ownPath + ownQuery;
}

function samePath(
  { path }: FabioRedirect,
  { strip = "", prepend = "" }: PathChanges,
): RuleTest[] | undefined {
  if (!path.includes("$path")) return [{ kind: "path", text: percentDecode(path) }];
  if (!path.endsWith("$path")) return undefined;
  const added = percentDecode(path.slice(0, -"$path".length)) + prepend;
  if (added === strip) return strip === "" ? [] : [{ kind: "path_prefix", text: strip }];
  return added === "" ? [{ kind: "not", of: { kind: "path_prefix", text: strip } }] : undefined;
}

function sameOrigin({ scheme, authority }: FabioRedirect): RuleTest[] | undefined {
  if (authority === "") return [];
  const tests: RuleTest[] = [{ kind: "scheme", scheme: scheme === "https" ? "https" : "http" }];
  if (authority === "$host") return tests;
  const [, name = "", port = USUAL_PORTS[scheme]] = /^(.*?)(?::(\d+))?$/.exec(authority) ?? [];
  if (name !== "$host" && name.includes("$host")) return undefined;
  if (name !== "$host") tests.push({ kind: "host", name: hostName(name) });
  return [...tests, { kind: "port", port: Number(port) }];
}

/** Holds for the requests that would be sent to their own URL. Undefined if there are none. */
export function changesNothing(redirect: FabioRedirect, changes: PathChanges): RuleTest | undefined {
  const origin = sameOrigin(redirect);
  const path = samePath(redirect, changes);
  return origin && path && { kind: "all", of: [...origin, ...path] };
}

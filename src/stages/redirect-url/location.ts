import type { ClientInfo } from "../../gateway/exchange.js";
import { utf8Bytes } from "../../gateway/placeholders/values.js";
import { escapeByte } from "../../gateway/routing/spelling.js";
import { pathOf, resolveDotSegments } from "../../gateway/routing/target.js";
import { compileReplacer, joinPieces, type ReplacedPiece } from "../../util/regex-replace.js";
import type { UrlChange } from "./index.js";

/** Gives the `Location`, or why the request is refused, or undefined if it is passed on. */
export type Locator = (client: ClientInfo, target: string) => string | { readonly fault: string } | undefined;

const MAX_LOCATION_LENGTH = 64 * 1024;
const USUAL_PORTS = new Map([
  ["http", 80],
  ["https", 443],
]);

/** Browsers take a backslash in a path for a slash, and drop tabs. */
const NOT_IN_PATH = /[^\x21-\x7e]|["#<>\\]/g;
const NOT_IN_QUERY = /[^\x21-\x7e]|#/g;
const NOT_IN_URL = /[^\x21-\x7e]/g;

/** All that decides the site of a URL, as browsers read it: to them `https:name` and `///name` have a host too. */
const SITE = /^([^/\\?#:]*:[/\\]*|[/\\]{2,})([^/\\?#]*)/;

const NO_HOST = { fault: "the request names no host, which the redirect needs" };

function escapedTarget(target: string): string {
  const path = pathOf(target);
  return path.replace(NOT_IN_PATH, escapeByte) + target.slice(path.length).replace(NOT_IN_QUERY, escapeByte);
}

function byScheme({ scheme, port, host, forcesHost }: UrlChange & { kind: "scheme" }): Locator {
  const suffix = port === undefined || port === USUAL_PORTS.get(scheme) ? "" : `:${port}`;
  return (client, target) => {
    const [, name = "", given] = /^(.*?)(?::(\d*))?$/.exec(client.host) ?? [];
    const hasPort = port === undefined || port === (Number(given) || USUAL_PORTS.get(client.scheme));
    const hasHost = !forcesHost || client.host.toLowerCase() === host?.toLowerCase();
    if (client.scheme === scheme && hasPort && hasHost) return undefined;
    if (host === undefined && name === "") return NO_HOST;
    return `${scheme}://${host ?? name + suffix}${client.prefix}${escapedTarget(target)}`;
  };
}

/**
 * Whether text from the request's path or query decides which site the URL leads to. It may only fill in labels of a
 * domain that the replacement names, as in `https://$1.example.com/`. `targetAt` is where the path began.
 */
function clientChoosesSite(pieces: readonly ReplacedPiece[], url: string, targetAt: number): boolean {
  const [site, scheme = "", authority = ""] = SITE.exec(url) ?? [];
  if (site === undefined) return false;
  let at = 0;
  let chosenEnd = 0;
  for (const { text, from } of pieces) {
    const start = from === undefined ? text.length : Math.max(0, targetAt - from);
    const chosen = text.slice(start, Math.max(0, site.length - at));
    if (chosen !== "") {
      if (at + start < scheme.length || !/^[\w.-]+$/.test(chosen)) return true;
      chosenEnd = at + start + chosen.length;
    }
    at += text.length;
  }
  return chosenEnd > 0 && !/^[\w-]*\.[\w-]/.test(authority.slice(chosenEnd - scheme.length));
}

function byRegex({ regex, replacement }: UrlChange & { kind: "regex" }): Locator {
  const replace = compileReplacer(regex, replacement);
  return (client, target) => {
    const origin = `${client.scheme}://${client.host}`;
    const url = origin + escapedTarget(target);
    const pieces = replace(url);
    if (!pieces) return { fault: "the URL has too many places to rewrite" };
    const replaced = joinPieces(pieces);
    if (pieces.length === 0 || replaced === url) return undefined;
    if (replaced.length > MAX_LOCATION_LENGTH) return { fault: "the redirect's URL is too long" };
    if (clientChoosesSite(pieces, replaced, origin.length))
      return client.host === "" ? NO_HOST : { fault: "the path would choose the site of the redirect" };
    const path = replaced.replace(SITE, "").replace(/[?#].*/s, "");
    if (resolveDotSegments(path) !== path) return { fault: "the redirect's path has a dot segment" };
    return utf8Bytes(replaced).replace(NOT_IN_URL, escapeByte);
  };
}

/** Throws if an expression is not RE2. */
export const compileLocator = (change: UrlChange): Locator =>
  change.kind === "scheme" ? byScheme(change) : byRegex(change);

/** How Traefik and Fabio read a path. Both differ from our own routes, which compare it segment by segment. */

import { toBytes } from "../spelling.js";
import { pathEnd } from "../target.js";
import type { RouteRule } from "./rule.js";

const NOT_PLAIN = /[%\x80-\xff]|\/\//;
const ESCAPE = /%[0-9a-f]{2}/gi;
/** The reserved characters of RFC 3986, and `%` itself. */
const RESERVED = /[:/?#[\]@!$&'()*+,;=%]/;
const UNRESERVED = /[\w.~-]/;

export const hasStrayPercent = (path: string): boolean => /%(?![0-9a-f]{2})/i.test(path);

const oneSlash = (path: string): string => path.replace(/\/{2,}/g, "/");
const asText = (bytes: string): string => Buffer.from(bytes, "latin1").toString();

/** Fabio's reading: every escape is decoded, and slashes stay as they are. */
export const decodedPath = (path: string): string => (NOT_PLAIN.test(path) ? asText(toBytes(path)) : path);

/** Traefik's reading: repeated slashes are one, and a reserved character keeps its escape, in capitals. */
export function normalizedPath(path: string): string {
  if (!NOT_PLAIN.test(path)) return path;
  const decode = (escaped: string): string =>
    RESERVED.test(toBytes(escaped)) ? escaped.toUpperCase() : toBytes(escaped);
  return asText(oneSlash(path).replace(ESCAPE, decode));
}

/** The most lenient reading, for finding the guarded routes that a backend could take a path for. */
export const loosePath = (path: string): string => oneSlash(decodedPath(path)).normalize("NFC");

export const withoutEndSlash = (path: string): string => (path.endsWith("/") ? path.slice(0, -1) : path);

/**
 * What those tools pass on, so that steps and the backend see the path that the rule saw. Beside a stray `%` nothing is
 * decoded, since that could form a new escape.
 */
export function targetForRule(target: string, rule: RouteRule): string {
  if (!NOT_PLAIN.test(target)) return target;
  const end = pathEnd(target);
  const path = rule.decodesPath ? target.slice(0, end) : oneSlash(target.slice(0, end));
  const decode = (escaped: string): string =>
    UNRESERVED.test(toBytes(escaped)) ? toBytes(escaped) : escaped;
  return (hasStrayPercent(path) ? path : path.replace(ESCAPE, decode)) + target.slice(end);
}

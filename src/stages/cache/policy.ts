import { STATUS_CODES } from "node:http";
import { type Fields, trimBlanks } from "../../http/fields.js";
import { type Directives, deltaMs, parseDirectives, parseHttpDate, targetedDirectives } from "./parse.js";

/**
 * What an answer's headers allow a cache to do. Times are in milliseconds, and bare section numbers in this file are
 * RFC 9111's.
 */
export interface CachePolicy {
  /** The `performance.now()` at which its age was zero. */
  readonly bornAt: number;
  readonly lifetime: number;
  /** How long after its lifetime it may be served during a refresh, and in place of an error (RFC 5861). */
  readonly whileRevalidating: number;
  readonly ifError: number;
  /** Whether a client's `max-stale` counts. */
  readonly mayBeStale: boolean;
  /** Whether it may go to other credentials than those that fetched it. */
  readonly shared: boolean;
}

/** The statuses that may be cached without a stated lifetime (RFC 9110, 15.1), except 206. */
const HEURISTIC = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501]);
/** These answer a request's range or condition, and not its URL. */
export const answersConditionOrRange = (status: number): boolean =>
  status === 206 || status === 304 || status === 412 || status === 416;
const ENDLESS_TYPES = /^(?:text\/event-stream|multipart\/x-mixed-replace)/i;
const MAX_HEURISTIC_MS = 24 * 3600 * 1000;

/** The policy of an answer that has just arrived, or undefined if it is not to be stored (RFC 9111, 3). */
export function policyOf(
  status: number,
  headers: Fields,
  sentAt: number,
  ttl: number | undefined,
): CachePolicy | undefined {
  // RFC 9213, 2.2: the targeted field replaces both Cache-Control and Expires.
  const targeted = targetedDirectives(headers);
  const directives = targeted ?? parseDirectives(headers.get("cache-control"));
  if (!mayStore(status, headers, directives)) return undefined;

  const now = performance.now();
  // In whole seconds, as Date is: the fraction would otherwise count as age.
  const clock = Math.floor(Date.now() / 1000) * 1000;
  const date = parseHttpDate(headers.get("date")) ?? clock;
  // 4.2.3, and 5.1 for an Age that is a list or no number.
  const statedAge = deltaMs(trimBlanks(headers.get("age")?.split(",", 1)[0] ?? "")) ?? 0;
  const age = Math.max(clock - date, statedAge + now - sentAt);

  let lifetime = statedLifetime(directives, targeted ? undefined : headers.get("expires"), date);
  if (lifetime === undefined) {
    if (!HEURISTIC.has(status) && !directives.has("public")) return undefined;
    // The configured time counts from now, whatever the backend's clock says.
    if (headers.tokens("pragma").includes("no-cache")) lifetime = 0;
    else if (ttl !== undefined && HEURISTIC.has(status)) lifetime = ttl > 0 ? age + ttl * 1000 : 0;
    else lifetime = heuristicLifetime(headers, date);
  }
  // 5.2.2.4. A `no-cache` that lists field names is treated like one that lists none, which that section allows.
  if (directives.has("no-cache")) lifetime = 0;

  // 4.2.4. `s-maxage` forbids stale answers too, but not where the backend itself allows them by these two extensions
  // (5.2.3).
  const strict = ["no-cache", "must-revalidate", "proxy-revalidate"].some((name) => directives.has(name));
  const whileRevalidating = strict ? 0 : (deltaMs(directives.get("stale-while-revalidate")) ?? 0);
  const ifError = strict ? 0 : (deltaMs(directives.get("stale-if-error")) ?? 0);
  const usable = age < lifetime + Math.max(whileRevalidating, ifError);
  if (!usable && !headers.has("etag") && !headers.has("last-modified")) return undefined;
  return {
    bornAt: now - age,
    lifetime,
    whileRevalidating,
    ifError,
    mayBeStale: !strict && !directives.has("s-maxage"),
    // 3.5 also names must-revalidate, but backends put that on personal answers all the time.
    shared: (directives.has("public") || directives.has("s-maxage")) && !(targeted && isPersonal(headers)),
  };
}

/** A targeted field may let us store such an answer, but not give it to other credentials. */
function isPersonal(headers: Fields): boolean {
  const directives = parseDirectives(headers.get("cache-control"));
  return directives.has("private") || directives.has("no-store");
}

function mayStore(status: number, headers: Fields, directives: Directives): boolean {
  if (
    status < 200 ||
    answersConditionOrRange(status) ||
    ENDLESS_TYPES.test(headers.get("content-type") ?? "")
  )
    return false;
  // 5.2.2.7. An answer that sets a cookie may be stored (7.3), but is too likely to be meant for one client.
  if (directives.has("private") || headers.has("set-cookie")) return false;
  // 5.2.2.3 and 5.2.2.5.
  return directives.has("must-understand") ? status in STATUS_CODES : !directives.has("no-store");
}

/** 4.2.1. An Expires that is no date lies in the past (5.3). */
function statedLifetime(
  directives: Directives,
  expires: string | undefined,
  date: number,
): number | undefined {
  const maxAge = deltaMs(directives.get("s-maxage") ?? directives.get("max-age"));
  if (maxAge !== undefined || expires === undefined) return maxAge;
  return Math.max(0, (parseHttpDate(expires) ?? 0) - date);
}

/** 4.2.2: a tenth of the time since the last change. */
function heuristicLifetime(headers: Fields, date: number): number {
  const unchangedFor = date - (parseHttpDate(headers.get("last-modified")) ?? date);
  return Math.min(Math.max(0, unchangedFor / 10), MAX_HEURISTIC_MS);
}

/** Whether an answer of this age may be served without asking the backend (4.2, 5.2.1). */
export function satisfies(policy: CachePolicy, age: number, requested: Directives): boolean {
  if (requested.size === 0) return age < policy.lifetime;
  if (requested.has("no-cache") || age >= (deltaMs(requested.get("max-age")) ?? Infinity)) return false;
  const maxStale = policy.mayBeStale ? requested.get("max-stale") : undefined;
  const grace = maxStale === "" ? Infinity : (deltaMs(maxStale) ?? 0);
  return age + (deltaMs(requested.get("min-fresh")) ?? 0) < policy.lifetime + grace;
}

/** RFC 5861, 3. A client that states how fresh an answer must be does not get a stale one. */
export function servesWhileRevalidating(policy: CachePolicy, age: number, requested: Directives): boolean {
  if (requested.has("no-cache") || requested.has("max-age") || requested.has("min-fresh")) return false;
  return age < policy.lifetime + policy.whileRevalidating;
}

/** RFC 5861, 4. */
export function servesOnError(policy: CachePolicy, status: number, requested: Directives): boolean {
  if ((status !== 500 && (status < 502 || status > 504)) || requested.has("no-cache")) return false;
  const granted = policy.mayBeStale ? (deltaMs(requested.get("stale-if-error")) ?? 0) : 0;
  const window = Math.max(policy.ifError, granted);
  return window > 0 && performance.now() - policy.bornAt < policy.lifetime + window;
}

import type { Exchange, Handler, Reply } from "../../gateway/exchange.js";
import { afterPrefix } from "../../gateway/routing/spelling.js";
import { PASS, PURGED, withCacheStatus } from "./serve.js";

/** RFC 9110, 9.2.1. A method that we do not know counts as unsafe (RFC 9111, 4.4). */
const SAFE = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "QUERY", "PROPFIND", "REPORT", "SEARCH"]);

export const isUnsafe = (method: string): boolean => !SAFE.has(method);

/** Forwards an unsafe request, and purges what it may have changed (RFC 9111, 4.4). */
export function forwardAndPurge(
  next: Handler,
  exchange: Exchange,
  reply: Reply,
  purge: (target: string) => void,
): void {
  const { target } = exchange.request;
  // Read now, before the stages further in map it to the backend's URL.
  const destination = targetsOf(exchange, target, exchange.request.headers.all("destination"));
  const purgeAll = (named: readonly string[]): void => {
    for (const changed of new Set([target, ...destination, ...named])) purge(changed);
  };
  let answered = false;
  // The backend may have acted although its answer never comes.
  exchange.cancellation.onCancel(() => answered || purgeAll([]));
  next(exchange, (answer) => {
    answered = true;
    const lost = answer.failure !== undefined && answer.failure !== "upstream_unavailable";
    if (answer.status >= 400 && !lost) return reply(withCacheStatus(answer, PASS));
    const links = [...answer.headers.all("location"), ...answer.headers.all("content-location")];
    purgeAll(targetsOf(exchange, target, links));
    reply(withCacheStatus(answer, PURGED));
  });
}

/**
 * The request targets that `links` name. Only links to the request's own host count, with either scheme, so that no
 * backend can purge another's entries.
 */
function targetsOf({ client }: Exchange, target: string, links: readonly string[]): string[] {
  const base = `${client.scheme}://${client.host || "localhost"}${client.prefix}${target}`;
  return links.flatMap((link) => {
    if (!URL.canParse(link, base)) return [];
    const { host, pathname, search } = new URL(link, base);
    const path = host === new URL(base).host ? afterPrefix(pathname, client.prefix) : undefined;
    return path === undefined ? [] : (path || "/") + search;
  });
}

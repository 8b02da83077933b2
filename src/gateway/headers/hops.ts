import type { Fields } from "../../http/fields.js";
import type { Request } from "../../http/message.js";
import type { Log } from "../../util/log.js";
import { throttled } from "../../util/throttle.js";
import { pathEnd } from "../routing/target.js";

/** A request that has passed this many proxies is taken to be in a loop. */
export const MAX_HOPS = 20;

/**
 * How many proxies a request has passed. Each adds an entry to `X-Forwarded-For`. Where `set_req_headers`
 * replaces that header, the gateway adds one to `CDN-Loop` (RFC 8586) instead.
 */
export function hopsOf({ lines }: Fields): number {
  let forwarded = 0;
  let looped = 0;
  for (const { key, value } of lines) {
    if (key === "x-forwarded-for") forwarded += entriesIn(value);
    else if (key === "cdn-loop") looped += entriesIn(value);
  }
  return Math.max(forwarded, looped);
}

function entriesIn(list: string): number {
  let entries = 1;
  for (let at = list.indexOf(","); at >= 0; at = list.indexOf(",", at + 1)) entries++;
  return entries;
}

/** Makes the function that logs a request which was found in a loop. It logs only now and then. */
export function loopWarner(log: Log): (request: Request) => void {
  const warn = throttled((message) => log.warn(message));
  return ({ host, target }) => {
    const place = JSON.stringify(host + target.slice(0, Math.min(pathEnd(target), 200)));
    warn(`a request for ${place} got 508 after ${MAX_HOPS} proxies: its route leads back to the gateway`);
  };
}

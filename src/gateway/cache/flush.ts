import type { Answer, Exchange, Handler, Reply } from "../exchange.js";
import { labelled, PASS, PURGED } from "./serve.js";

/** RFC 9110, 9.2.1. A method that we do not know counts as unsafe (RFC 9111, 4.4). */
const SAFE = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "QUERY", "PROPFIND", "REPORT", "SEARCH"]);

export const isUnsafe = (method: string): boolean => !SAFE.has(method);

/** Forwards an unsafe request, and purges what it may have changed (RFC 9111, 4.4). */
export function write(
  next: Handler,
  exchange: Exchange,
  reply: Reply,
  purge: (target: string) => void,
): void {
  const { target } = exchange.request;
  let answered = false;
  // The backend may have acted although its answer never comes.
  exchange.cancellation.onCancel(() => answered || purge(target));
  next(exchange, (answer) => {
    answered = true;
    const lost = answer.failure !== undefined && answer.failure !== "upstream_unavailable";
    if (answer.status >= 400 && !lost) return reply(labelled(answer, PASS));
    for (const changed of new Set([target, ...namedTargets(exchange, target, answer)])) purge(changed);
    reply(labelled(answer, PURGED));
  });
}

/** Only on the request's own host, so that no backend purges another's. Links may name either scheme. */
function namedTargets({ client }: Exchange, target: string, { headers }: Answer): string[] {
  const base = `${client.scheme}://${client.host || "localhost"}${target}`;
  return [...headers.all("location"), ...headers.all("content-location")]
    .filter((link) => URL.canParse(link, base))
    .map((link) => new URL(link, base))
    .filter((url) => url.host === new URL(base).host)
    .map((url) => url.pathname + url.search);
}

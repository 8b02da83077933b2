import { refusal, refusedAs } from "../../gateway/answers.js";
import type { Answer, Exchange, Stage } from "../../gateway/exchange.js";
import { compileValue, type Expansion } from "../../gateway/placeholders/expand.js";
import { pathOf } from "../../gateway/routing/target.js";
import { discard, NO_BODY } from "../../http/body.js";
import { checkedName, Field, Fields } from "../../http/fields.js";
import { namesIn } from "../../util/placeholders.js";
import type { RedirectOptions } from "./index.js";

const LOCATION = checkedName("Location");
const NO_STORE = Fields.line("Cache-Control", "no-store");

const NO_HOST = "the request names no host, which the redirect needs";

export const compileLocation = (to: string): Expansion =>
  compileValue(to, "location", { allowsMissingClaims: true });

/** What `{path}` and `{query}` are read from once a step has changed the path. A path that was stripped whole is empty. */
export function redirectedTarget(target: string, rewritten: string | undefined): string {
  if (rewritten === undefined) return target;
  return pathOf(rewritten) === "/" && !pathOf(target).endsWith("/") ? rewritten.slice(1) : rewritten;
}

/** Whether the target depends on who asks, and not on the URL alone. */
export const differsByClient = (to: string): boolean =>
  namesIn(to).some((name) => name === "claim" || name === "client_ip" || name === "request_id");

export function redirectStage({ to, status }: RedirectOptions): Stage {
  const locationOf = compileLocation(to);
  // Browsers and CDNs keep a 301 or 308 without being told to, and would give it to the next user.
  const fixed = differsByClient(to) ? [NO_STORE] : [];
  const usesClaims = namesIn(to).includes("claim");

  function answerTo(exchange: Exchange): Answer {
    const { request, rewrittenTarget } = exchange;
    const location = locationOf(
      rewrittenTarget === undefined
        ? exchange
        : { ...exchange, request: { target: redirectedTarget(request.target, rewrittenTarget) } },
    );
    if (location !== undefined) {
      return { status, headers: new Fields([new Field(LOCATION, location), ...fixed]), body: NO_BODY };
    }
    if (!usesClaims) return refusal(exchange.id, 400, "bad request", NO_HOST);
    const reason = "a claim that the redirect needs is missing, or cannot be part of its URL";
    return refusedAs("forbidden", refusal(exchange.id, 403, "forbidden", reason));
  }

  return () => (exchange, reply) => {
    reply(answerTo(exchange));
    discard(exchange.request.body);
  };
}

import { refusal, refusedAs } from "../../gateway/answers.js";
import type { Answer, Exchange, Stage } from "../../gateway/exchange.js";
import { varyByToken } from "../../gateway/headers/vary.js";
import { pairsOf, splitPair } from "../../gateway/routing/query.js";
import { segmentsOf, toWire } from "../../gateway/routing/spelling.js";
import { pathEnd } from "../../gateway/routing/target.js";
import type { ApplicationEntry, Authentication } from "../../gateway/snapshot.js";
import { discard, NO_BODY } from "../../http/body.js";
import { checkedName, Field, headerKey } from "../../http/fields.js";
import { accessOf, needsToken, writerOf } from "./policy.js";
import { withoutPairs } from "./query.js";

/** With these, some frameworks would take an OPTIONS without a token for another method. */
const METHOD_OVERRIDE = /^x-(?:http-)?method(?:-override)?$/;
const ABOUT_BODY = /^(?:content-.*|etag|last-modified|digest|repr-digest|trailer)$/;

/** Refuses a request that needs an identity and has none, and hands the backend the JWT of one that has. */
export function admitStage(
  entry: ApplicationEntry,
  settings: Authentication,
  onDenied?: (exchange: Exchange) => Answer | undefined,
): Stage {
  const access = accessOf(entry, settings);
  const { key, name, prefix } = writerOf(entry, settings);
  const header = checkedName(name);
  const configuredNames = configuredParameters(entry);

  return (next) => (exchange, reply) => {
    const { identity, request, id } = exchange;
    // A verified JWT holds only characters that a header may, so it is not checked again.
    if (identity) request.headers.put(new Field(header, prefix + identity.jwt));
    else if (needsToken(access, request)) {
      const reason = "the token is missing, unknown, expired or not for this application";
      return reply(
        refusedAs("not_authenticated", onDenied?.(exchange) ?? refusal(id, 403, "not authenticated", reason)),
      );
    } else if (access === "required") {
      exchange.anonymous = true;
      exchange.upstreamTarget = withoutParameters(exchange.upstreamTarget, configuredNames);
      request.headers.deleteWhere(({ key }) => METHOD_OVERRIDE.test(headerKey(key)));
      return next(exchange, (answer) => reply(withoutBody(answer)));
    }
    next(exchange, (answer) => {
      answer.writerKey = key;
      varyByToken(answer);
      reply(answer);
    });
  };
}

/** The query parameters to which the targets of patterns give a value of their own. Any may be a key to the backend. */
function configuredParameters({ application: { routing } }: ApplicationEntry): string[] {
  return Object.entries(routing.patterns ?? {}).flatMap(([pattern, target]) => {
    const captured = segmentsOf(pattern).filter((segment) => /^[:*]/.test(segment));
    const isCaptured = (value: string): boolean =>
      /^[:*]/.test(value) && captured.some((name) => name.slice(1) === value.slice(1));
    return queryPairs(toWire(target))
      .map(splitPair)
      .flatMap(([name, value]) => (isCaptured(value) ? [] : name));
  });
}

const queryPairs = (target: string): string[] => pairsOf(target.slice(pathEnd(target) + 1));

function withoutParameters(target: string, names: readonly string[]): string {
  return withoutPairs(
    target,
    queryPairs(target).filter((pair) => names.includes(splitPair(pair)[0])),
  );
}

/** A preflight needs only headers, and many backends answer OPTIONS as they would a GET. */
function withoutBody(answer: Answer): Answer {
  if (answer.own) return answer;
  discard(answer.body);
  answer.body = NO_BODY;
  answer.headers.deleteWhere(({ key }) => ABOUT_BODY.test(key));
  return answer;
}

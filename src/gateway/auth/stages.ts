import { StoreError } from "../../store/port.js";
import { failure, refusal } from "../answers.js";
import type { Answer, Exchange, Handler, Reply, Stage } from "../exchange.js";
import type { ApplicationEntry, Authentication } from "../snapshot.js";
import { readToken } from "./credentials.js";
import { KeysUnavailable } from "./errors.js";
import { accessOf, type Policy, policyOf, writerOf } from "./policy.js";
import { scrub } from "./scrub.js";
import type { Tokens } from "./tokens.js";

/** With these, some frameworks would take an OPTIONS without a token for another method. */
const METHOD_OVERRIDE = /^x[-_](?:http[-_])?method(?:[-_]override)?$/;

/** Browsers send no credentials with a CORS preflight. */
const needsToken = (access: Policy["access"], { request }: Exchange): boolean =>
  access === "required" && request.method !== "OPTIONS";

/**
 * Sets `exchange.identity` and takes the client's credentials off the request. It refuses nobody, so that
 * the limiter, which comes next, counts bad tokens too. `otherWriters` come from `writerHeaders`.
 */
export function identifyStage(
  entry: ApplicationEntry,
  settings: Authentication | undefined,
  tokens: Tokens,
  otherWriters: readonly string[] = [],
): Stage {
  if (!settings) return (next) => next;
  const policy = policyOf(entry, settings, otherWriters);
  // On an open application only the limiter cares who asks.
  const asksWho = policy.access !== "open" || entry.application.rate_limiting !== false;

  return (next) => {
    const proceed: Handler = (exchange, reply) => {
      scrub(exchange, policy);
      next(exchange, reply);
    };
    const lookUp = async (token: string, exchange: Exchange, reply: Reply): Promise<void> => {
      try {
        exchange.identity = await tokens.identify(token, entry.name);
      } catch (error) {
        const answer = outage(exchange.id, error);
        if (needsToken(policy.access, exchange)) {
          scrub(exchange, policy);
          return reply(answer);
        }
      }
      if (!exchange.cancellation.cancelled) proceed(exchange, reply);
    };
    return (exchange, reply) => {
      const token = asksWho ? readToken(exchange.request, policy.cookies) : undefined;
      if (token === undefined) return proceed(exchange, reply);
      exchange.identity = tokens.recall(token, entry.name);
      if (exchange.identity) return proceed(exchange, reply);
      lookUp(token, exchange, reply).catch((error: unknown) => {
        const cause = error instanceof Error ? error.stack : error;
        tokens.log.error(`internal error in request ${exchange.id}: ${cause}`);
        reply(failure(exchange.id, "internal_error", "the request could not be handled"));
      });
    };
  };
}

function outage(id: string, error: unknown): Answer {
  if (error instanceof StoreError) return failure(id, "store_unavailable", "the token store is unavailable");
  if (error instanceof KeysUnavailable) {
    return failure(id, "keys_unavailable", "the verification keys are unavailable");
  }
  throw error;
}

/** Refuses a request that needs an identity and has none, and hands the backend the JWT of one that has. */
export function admitStage(
  entry: ApplicationEntry,
  settings: Authentication | undefined,
  onDenied?: (exchange: Exchange) => Answer | undefined,
): Stage {
  const access = settings ? accessOf(entry, settings) : "open";
  if (!settings || access === "open") return (next) => next;
  const { key, name, prefix } = writerOf(entry, settings);

  return (next) => (exchange, reply) => {
    const { identity, request, id } = exchange;
    // A verified JWT holds only characters that a header may, so it is not checked again.
    if (identity) request.headers.put({ key, name, value: prefix + identity.jwt });
    else if (needsToken(access, exchange)) {
      const reason = "the token is missing, unknown, expired or not for this application";
      return reply(onDenied?.(exchange) ?? refusal(id, 403, "not authenticated", reason));
    } else if (access === "required") request.headers.deleteWhere(({ key }) => METHOD_OVERRIDE.test(key));
    next(exchange, reply);
  };
}

import { BodyStream, isStream } from "../../http/body.js";
import type { Field, Fields } from "../../http/fields.js";
import type { Exchange } from "../exchange.js";
import { withoutCookies } from "./cookies.js";
import { bearerOf, headerText } from "./credentials.js";
import { headerKey, type Policy } from "./policy.js";
import { tokenOfPair, tokenPairs, withoutPairs } from "./query.js";
import { looksGenerated } from "./token-format.js";

const BASIC = /^basic +[\w+/=-]+$/i;

/** Takes off a request the client's tokens, and whatever a backend could mistake for the gateway's word. */
export function scrub(exchange: Exchange, policy: Policy): void {
  const { request } = exchange;
  const token = exchange.identity?.token;
  scrubFields(request.headers, policy, token);

  // Only the client's pairs: a pattern's target may set an `access_token` of its own for the backend.
  const pairs = unwantedPairs(request.target, policy, token);
  exchange.upstreamTarget = withoutPairs(exchange.upstreamTarget, pairs);
  request.target = withoutPairs(request.target, pairs);

  const { body } = request;
  if (isStream(body) && (body.length === undefined || request.version === "2.0")) {
    request.body = onTrailers(body, (trailers) => scrubFields(trailers, policy, token));
  }
}

/** An open application may have credentials of its own in the same places, so it loses only what is ours. */
const isOurs = (text: string, { access }: Policy, token: string | undefined): boolean =>
  access !== "open" || text === token || looksGenerated(text);

function unwantedPairs(target: string, policy: Policy, token: string | undefined): readonly string[] {
  const pairs = tokenPairs(target);
  return pairs.length === 0 ? pairs : pairs.filter((pair) => isOurs(tokenOfPair(pair), policy, token));
}

function scrubFields({ lines }: Fields, policy: Policy, token: string | undefined): void {
  let kept = 0;
  for (const line of lines) {
    const value = allowedValue(line, policy, token);
    if (value !== undefined) lines[kept++] = value === line.value ? line : { ...line, value };
  }
  lines.length = kept;
}

/** What may pass of a line; undefined for nothing. */
function allowedValue({ key, value }: Field, policy: Policy, token: string | undefined): string | undefined {
  const name = headerKey(key);
  if (policy.reserved.includes(name)) return undefined;
  switch (name) {
    case "authorization":
      return mayAuthorize(value, policy, token) ? value : undefined;
    case "cookie":
      return withoutCookies(value, policy.cookies) || undefined;
    case "x-access-token":
      return isOurs(headerText(value), policy, token) ? undefined : value;
    case "referer":
      // A page that was opened with a token in its URL names that URL in each request that it makes.
      return withoutPairs(value, unwantedPairs(value, policy, token));
    default:
      return value;
  }
}

function mayAuthorize(value: string, policy: Policy, token: string | undefined): boolean {
  const bearer = bearerOf(value);
  if (bearer !== undefined) return !isOurs(bearer, policy, token);
  if (looksGenerated(value)) return false;
  if (policy.access === "open" || policy.writer.key !== "authorization") return true;
  // The header is the writer's, but a provider may still want a password in it.
  return policy.access === "optional" && BASIC.test(value);
}

/** Leaves `body` unread until the result is read, so that a refusal still comes before `100 Continue`. */
function onTrailers(body: BodyStream, change: (trailers: Fields) => void): BodyStream {
  const start = (): void =>
    body.pipeTo({
      write: (chunk) => result.write(chunk),
      abort: (error) => result.abort(error),
      end(trailers) {
        if (trailers) change(trailers);
        result.end(trailers);
      },
    });
  let started = false;
  const resume = (): void => {
    if (started) body.resume();
    else {
      started = true;
      start();
    }
  };
  const result: BodyStream = new BodyStream({ resume, cancel: () => body.cancel() }, body.length);
  return result;
}

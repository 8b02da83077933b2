import { refusal } from "../../gateway/answers.js";
import type { Exchange, Reply } from "../../gateway/exchange.js";
import { hopsOf } from "../../gateway/headers/hops.js";
import { isStream } from "../../http/body.js";
import type { Request } from "../../http/message.js";
import { requestDirectives } from "./directives.js";
import { Fetch } from "./fetch.js";
import { commonKey, credentialsOf, selectorOf } from "./keys.js";
import { hasValidator, isParticular, type Miss, type Scope } from "./miss.js";
import { satisfies, servesWhileRevalidating } from "./policy.js";
import { HIT, labelled, PASS, serve } from "./serve.js";

/** A request waits for anybody's fetch, then for one with its own credentials and variant, then for none. */
type Patience = "anybody" | "alike" | "none";

/** `If-Match` and `If-Unmodified-Since` are for the backend to judge (RFC 9111, 4.3.2). */
export function isRead({ method, body, websocket, headers }: Request): boolean {
  if ((method !== "GET" && method !== "HEAD") || websocket || isStream(body) || body.length > 0) return false;
  return !headers.has("if-match") && !headers.has("if-unmodified-since");
}

export function pass({ next }: Scope, exchange: Exchange, reply: Reply): void {
  next(exchange, (answer) => reply(labelled(answer, PASS)));
}

/** Answers a GET or HEAD from the shelf if it can (RFC 9111, 4), and else from the backend. */
export function read(scope: Scope, exchange: Exchange, reply: Reply, patience: Patience = "anybody"): void {
  const { request } = exchange;
  const asked = requestDirectives(request.headers);
  if (asked.has("no-store")) {
    pass(scope, exchange, reply);
    return;
  }

  const common = commonKey(scope.generation, exchange);
  const credentials = credentialsOf(exchange);
  const ownKey = common + credentials;
  const entry =
    scope.shelf.find(ownKey, exchange, false) ??
    (credentials === "" ? undefined : scope.shelf.find(common, exchange, true));
  const age = entry ? performance.now() - entry.policy.bornAt : 0;
  if (entry && satisfies(entry.policy, age, asked)) {
    reply(serve(entry, request, HIT));
    return;
  }

  const miss: Miss = { exchange, asked, commonKey: common, ownKey, stale: entry };
  if (entry && servesWhileRevalidating(entry.policy, age, asked)) {
    const key = (entry.policy.shared ? common : ownKey) + entry.selector;
    reply(serve(entry, request, HIT));
    if (!scope.traffic.joinable(key)) new Fetch(scope, miss, key).start(undefined);
  } else if (asked.has("only-if-cached")) {
    // RFC 9111, 5.2.1.7.
    reply(labelled(refusal(exchange.id, 504, "gateway timeout", "the answer is not in the cache"), PASS));
  } else if (request.method === "HEAD") pass(scope, exchange, reply);
  else fetchOrWait(scope, miss, reply, patience);
}

function fetchOrWait(scope: Scope, miss: Miss, reply: Reply, patience: Patience): void {
  const { exchange, stale } = miss;
  const key = mergeKey(scope, miss, patience);
  const running = key === undefined ? undefined : scope.traffic.joinable(key);
  if (running) {
    running.join(exchange.cancellation, (mayWait) =>
      read(scope, exchange, reply, mayWait && patience === "anybody" ? "alike" : "none"),
    );
    return;
  }
  const { headers } = exchange.request;
  const servesOthers = hasValidator(stale) ? !headers.has("range") : !isParticular(headers);
  new Fetch(scope, miss, servesOthers ? key : undefined).start(reply);
}

/** Equal for misses that one answer is likely to satisfy. Undefined if waiting would be in vain. */
function mergeKey({ shelf, traffic }: Scope, miss: Miss, patience: Patience): string | undefined {
  const { asked, stale, exchange } = miss;
  if (patience === "none" || asked.has("no-cache") || asked.get("max-age") === "0") return undefined;
  const audience = traffic.audienceOf(miss.commonKey);
  if (audience === "nobody") return undefined;
  const hopesToShare = audience === "all" && patience === "anybody";
  const key = (stale ? stale.policy.shared : hopesToShare) ? miss.commonKey : miss.ownKey;
  // A request that a route has led back to the gateway must not wait for the fetch that sent it.
  const hops = hopsOf(exchange.request.headers);
  return key + (hops > 0 ? `\nhops:${hops}` : "") + selectorOf(stale?.vary ?? shelf.varyAt(key), exchange);
}

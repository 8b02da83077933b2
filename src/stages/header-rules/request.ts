import type { Answer, Exchange, Stage } from "../../gateway/exchange.js";
import { keepFromSharedCaches } from "../../gateway/headers/private.js";
import { varyByToken } from "../../gateway/headers/vary.js";
import type { LineTemplate } from "../../gateway/placeholders/lines.js";
import type { ApplicationEntry, Settings } from "../../gateway/snapshot.js";
import { type Field, type Fields, headerKey } from "../../http/fields.js";
import { isAuthority } from "../../http/semantics.js";
import { editTrailers } from "../../http/trailers.js";
import { namesIn, type PlaceholderName } from "../../util/placeholders.js";
import { policyOf } from "../auth/policy.js";
import { isForwardingHeader, LOOP_ENTRY } from "../headers/request-headers.js";
import { reservedKeys } from "../steps/reserved.js";
import type { HeaderRules } from "./index.js";
import { type CompiledRules, selectRules } from "./select.js";

export const CHOSEN_BY_CLIENT: readonly PlaceholderName[] = ["host", "path", "query", "rest"];

/** The headers in which backends take the JWT, as `headerKey` spells them. */
function jwtHeaders(entry: ApplicationEntry, { authentication, writerHeaders = [] }: Settings): string[] {
  if (!authentication) return [];
  const { reserved, writer } = policyOf(entry, authentication, writerHeaders);
  return [...reserved, headerKey(writer.key)];
}

/** Changes the headers of requests by some of the rules. Each name covers its spellings, such as `X_User`. */
class RequestEditor {
  readonly #cleared: ReadonlySet<string>;
  readonly #templates: readonly LineTemplate[];
  readonly #withheld: ReadonlySet<LineTemplate>;

  constructor({ cleared, set, add }: CompiledRules, reserved: readonly string[]) {
    this.#cleared = new Set(cleared.map(headerKey));
    this.#templates = [...set, ...add];
    // A client could otherwise put a JWT of its own where backends trust the gateway's.
    this.#withheld = new Set(
      this.#templates.filter(
        ({ key, uses }) =>
          reserved.includes(headerKey(key)) && uses.some((name) => CHOSEN_BY_CLIENT.includes(name)),
      ),
    );
  }

  /** One entry for each template, which is undefined where it gives no line. */
  expand(exchange: Exchange): (Field | undefined)[] {
    return this.#templates.map((template) => {
      const { key } = template;
      // Any other header may be a key to the backend, which a request without a token must not get.
      if (exchange.anonymous && key !== "host" && !isForwardingHeader(key)) return undefined;
      const line = this.#withheld.has(template) ? undefined : template.line(exchange);
      return key === "host" && !isAuthority(line?.value ?? "") ? undefined : line;
    });
  }

  apply(headers: Fields, lines: readonly (Field | undefined)[]): void {
    // Where `add` gives no line, the client's own must not pass for it. Its other cookies are still its to send.
    const missing = this.#templates
      .filter(({ key }, index) => !lines[index] && key !== "cookie")
      .map(({ key }) => headerKey(key));
    headers.deleteWhere(({ key }) => this.#cleared.has(headerKey(key)) || missing.includes(headerKey(key)));
    for (const line of lines) {
      if (line?.key === "cookie") addCookie(headers, line);
      else if (line) headers.lines.push(line);
    }
  }
}

/** A request has one `Cookie` line at most (RFC 6265, 5.4). */
const addCookie = (headers: Fields, line: Field): void =>
  headers.put(line.withValue([...headers.all("cookie"), line.value].join("; ")));

/**
 * Whether the rules give the backend the request's ID, which no two requests share. `X-Request-Id` does not count,
 * since backends get the ID there without any rule.
 */
export const sendsRequestId = ({ set, add }: { readonly set?: unknown; readonly add?: unknown }): boolean =>
  [set, add]
    .flatMap((headers) => Object.entries(headers ?? {}))
    .some(([name, value]) => !/^x-request-id$/i.test(name) && namesIn(String(value)).includes("request_id"));

/** What the placeholders gave, for the cache's key. The ID in `X-Request-Id` is never part of that key. */
function variantOf(templates: readonly LineTemplate[], exchange: Exchange): string {
  const { request, client, route, identity } = exchange;
  const source = { request, client, route, identity, id: "id" };
  let variant = "";
  for (const template of templates) {
    const line = template.line(source);
    variant += line ? `\n${template.key}:${line.value}` : `\n${template.key}`;
  }
  return variant;
}

/** Caches beyond the gateway never see the headers that it sets, and so cannot tell clients apart by them. */
function downstreamProtector(templates: readonly LineTemplate[]): ((answer: Answer) => void) | undefined {
  const keysUsing = (name: PlaceholderName): string[] =>
    templates.filter(({ uses }) => uses.includes(name)).map(({ key }) => headerKey(key));
  const ofClaims = keysUsing("claim");
  const ofAddress = keysUsing("client_ip");
  if (ofClaims.length === 0 && ofAddress.length === 0) return undefined;
  return (answer) => {
    const { headers } = answer;
    const varied = headers.tokens("vary").map(headerKey);
    if (ofClaims.length > 0) {
      answer.writerKey ??= ofClaims[0];
      varyByToken(
        answer,
        ofClaims.some((key) => varied.includes(key)),
      );
    }
    if (ofAddress.some((key) => varied.includes(key))) keepFromSharedCaches(answer);
  };
}

/**
 * The rules for headers that the `headers` stage also writes are applied after that stage, so that they win. Those of
 * a step do not win over the configuration, and later steps must see its `Authorization`.
 */
export function requestRulesStage(
  rules: HeaderRules,
  entry: ApplicationEntry,
  settings: Settings,
  isStep = false,
): Stage {
  const proxyKeys = Object.keys(settings.proxy.set_req_headers).map((name) => headerKey(name.toLowerCase()));
  const lateKeys = isStep ? ["host"] : [...proxyKeys, "host", "authorization"];
  const isLate = (key: string): boolean => isForwardingHeader(key) || lateKeys.includes(headerKey(key));
  const untouchable = isStep ? [...reservedKeys(entry, settings), ...proxyKeys] : [];
  const mayChange = (key: string): boolean => !untouchable.includes(headerKey(key));
  const reserved = jwtHeaders(entry, settings);
  const lateRules = selectRules(rules, (key) => mayChange(key) && isLate(key));
  const earlyRules = selectRules(rules, (key) => mayChange(key) && !isLate(key));
  const early = new RequestEditor(earlyRules, reserved);
  const late = lateRules.keys.length > 0 ? new RequestEditor(lateRules, reserved) : undefined;
  const hidesHops = lateRules.cleared.some((key) => headerKey(key) === "x-forwarded-for");
  const setsHost = lateRules.cleared.includes("host");

  const expanded = [earlyRules, lateRules]
    .flatMap(({ set, add }) => [...set, ...add])
    .filter(({ uses }) => uses.length > 0);
  const inCacheKey = entry.application.caching?.enabled ? expanded : [];
  const bypassesCache = !rules.literal && sendsRequestId(rules);
  const protectDownstream = downstreamProtector(expanded);
  const named = new Set([...earlyRules.keys, ...lateRules.keys].map(headerKey));
  // Some servers merge trailers into the headers.
  const cleanTrailers = (trailers: Fields): void =>
    trailers.deleteWhere(({ key }) => named.has(headerKey(key)));

  return (next) => (exchange, reply) => {
    const { request } = exchange;
    early.apply(request.headers, early.expand(exchange));
    if (late) {
      const lines = late.expand(exchange);
      if (setsHost) exchange.upstreamHost = lines.find((line) => line?.key === "host")?.value;
      const earlier = exchange.overrideHeaders;
      exchange.overrideHeaders = (headers) => {
        earlier?.(headers);
        late.apply(headers, lines);
        if (hidesHops) headers.lines.push(LOOP_ENTRY);
      };
    }
    if (bypassesCache) exchange.bypassesCache = true;
    else if (inCacheKey.length > 0)
      exchange.cacheVariant = (exchange.cacheVariant ?? "") + variantOf(inCacheKey, exchange);
    editTrailers(request, cleanTrailers);
    if (!protectDownstream) return next(exchange, reply);
    next(exchange, (answer) => {
      protectDownstream(answer);
      reply(answer);
    });
  };
}

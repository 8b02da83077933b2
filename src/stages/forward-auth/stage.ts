import { refusedAs } from "../../gateway/answers.js";
import type { Answer, Exchange, Stage } from "../../gateway/exchange.js";
import { keepFromSharedCaches } from "../../gateway/headers/private.js";
import { varyBy, varyByTokenHeaders } from "../../gateway/headers/vary.js";
import type { ApplicationEntry, ChainStep } from "../../gateway/snapshot.js";
import type { ChainContext, Compiled, StateHooks } from "../../gateway/stage.js";
import type { Pool } from "../../gateway/upstream/pool.js";
import { NO_BODY } from "../../http/body.js";
import { type Field, Fields, headerKey, headerText } from "../../http/fields.js";
import { anonymousStage, isRealPreflight } from "../auth/anonymous.js";
import { identityKeys, reservedKeys } from "../steps/reserved.js";
import { copiedBy, dropMatching, isCredentialKey, keyMatcher, keyOfName } from "./copied-headers.js";
import { giveToBackend } from "./give.js";
import type { ForwardAuthOptions } from "./index.js";
import { questionHeaders } from "./question.js";
import { askService, serviceEntry } from "./service.js";

/** What one worker keeps for `auth.forward`. */
export class ForwardAuth implements StateHooks {
  /** The pools of each application's services. A request that began before a reload still finds its own. */
  readonly #pools = new WeakMap<ApplicationEntry, Map<ChainStep | undefined, Pool | undefined>>();

  /** A pool lasts only while each snapshot asks for it. */
  configure({ table, settings, poolOf }: Compiled): void {
    for (const { entry } of table.routes) {
      const own = entry.application.auth.forward?.url;
      if (own === undefined && !entry.steps) continue;
      const pools = new Map<ChainStep | undefined, Pool | undefined>();
      if (own !== undefined) pools.set(undefined, poolOf(serviceEntry(entry, own, settings.defaultAuthUrls)));
      for (const step of entry.steps?.filter(({ stage }) => stage === "forward_auth") ?? []) {
        const { url, tls } = step.options as ForwardAuthOptions;
        pools.set(step, poolOf(serviceEntry(entry, url, [url], tls)));
      }
      this.#pools.set(entry, pools);
    }
  }

  stage(options: ForwardAuthOptions, { route: { entry }, settings, step }: ChainContext): Stage {
    const { url, copy_headers = [], copyMatching, askWith, cookies, userKey } = options;
    const { pathname, search } = new URL(url);
    const reserved = step ? reservedKeys(entry, settings) : [];
    const isListed = keyMatcher(copiedBy(options));
    const isDropped = (key: string): boolean => isListed(key) && !reserved.includes(headerKey(key));
    const named = new Set(copy_headers.map((name) => name.toLowerCase()));
    const matches = keyMatcher(copiedBy({ url, copyMatching }));
    const isCopied = ({ key }: Field): boolean => isDropped(key) && (named.has(key) || matches(key));
    // A service that echoes the headers of its question would otherwise vouch for the client's own.
    const echoed = copy_headers
      .map(keyOfName)
      .filter((key) => !isCredentialKey(key) && !askWith?.includes(key));
    const withheld = step ? [...echoed, ...identityKeys(entry, settings)] : echoed;

    return (next) => {
      const preflight = anonymousStage(entry)(next);
      return async (exchange, reply) => {
        const { request } = exchange;
        const question = questionHeaders(exchange, withheld, options);
        dropMatching(request, isDropped);
        if (!options.guardsPreflights && isRealPreflight(request)) return preflight(exchange, reply);

        const pool = this.#pools.get(entry)?.get(step);
        if (!pool) throw new Error("the authentication service has no pool");
        const method = options.keepsMethod ? request.method : "GET";
        const verdict = await askService(exchange, pool, pathname + search, question, method);
        if (!verdict) return;
        if (verdict.status >= 500) return reply(verdict);
        if (verdict.status >= 300) return reply(refusalOf(verdict, options));
        const user = userKey && verdict.headers.get(userKey);
        if (user) exchange.stepUser = headerText(user);
        giveToBackend(exchange, verdict.headers.lines.filter(isCopied));
        keepApartInCache(exchange, verdict.headers.tokens("vary"), question);
        next(exchange, (answer) => reply(forOneClient(answer, verdict.headers, cookies)));
      };
    };
  }
}

function refusalOf(verdict: Answer, { url, signInUrl, resolvesLocation }: ForwardAuthOptions): Answer {
  if (verdict.status === 401 && signInUrl !== undefined) {
    const headers = Fields.from({ Location: signInUrl, "Cache-Control": "no-store" });
    return refusedAs("not_authenticated", { status: 302, headers, body: NO_BODY, own: true });
  }
  if (resolvesLocation) {
    // The query of the service's URL may hold a key, which an empty reference would keep.
    const base = url.replace(/[?#].*/, "");
    verdict.headers.update("location", (to) => (URL.canParse(to) ? to : (URL.parse(to, base)?.href ?? to)));
  }
  return refusedAs(verdict.status === 403 ? "forbidden" : "not_authenticated", verdict);
}

const cookieName = ({ value }: Field): string => value.split("=", 1)[0]?.trim() ?? "";

/** The service's `Vary` names the headers that it knows users by, and the backend may know them by the same. */
function keepApartInCache(exchange: Exchange, vary: readonly string[], question: Fields): void {
  for (const name of vary) {
    const value = name === "*" ? exchange.id : question.get(name);
    if (value !== undefined) exchange.cacheVariant = `${exchange.cacheVariant ?? ""}\nasked:${name}:${value}`;
  }
}

/** Adds the service's cookies, such as a renewed session, and keeps caches from giving the answer to others. */
function forOneClient(answer: Answer, fromService: Fields, names: readonly string[] | undefined): Answer {
  const { headers } = answer;
  const isPassed = (line: Field): boolean =>
    line.key === "set-cookie" && (names?.includes(cookieName(line)) ?? true);
  const cookies = fromService.lines.filter(isPassed);
  if (names) headers.deleteWhere(isPassed);
  // The backend's come last, so that it can still end a session.
  headers.lines.unshift(...cookies);
  // A plugin's answer counts as the gateway's own too, and caches may keep it.
  if (answer.own && answer.status >= 400 && !headers.has("cache-control")) return answer;
  answer.writerKey ??= "cookie";
  varyByTokenHeaders(answer);
  varyBy(headers, ...fromService.tokens("vary"));
  if (cookies.length > 0) keepFromSharedCaches(answer);
  return answer;
}

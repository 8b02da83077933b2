import type { Answer, Exchange, Stage } from "../../gateway/exchange.js";
import { isCorsHeader } from "../../gateway/headers/cors.js";
import {
  bearsOnVary,
  variesByUser,
  varyBy,
  varyByToken,
  varyByTokenHeaders,
} from "../../gateway/headers/vary.js";
import { anyUses } from "../../gateway/placeholders/lines.js";
import type { Settings } from "../../gateway/snapshot.js";
import { isStream } from "../../http/body.js";
import type { Field, Fields } from "../../http/fields.js";
import type { HeaderRules } from "./index.js";
import { type CompiledRules, selectRules } from "./select.js";

type AnswerEditor = (answer: Answer, exchange: Exchange) => void;

/** The names in `Vary` without which a cache would give a client an answer that it cannot read. */
function neededInVary({ headers, hasFinalCors, variesByCoding }: Answer): string[] {
  const named = headers.tokens("vary");
  const byOrigin = hasFinalCors || (headers.get("access-control-allow-origin") ?? "*") !== "*";
  const byCoding = variesByCoding || headers.has("content-encoding");
  return [...(byOrigin ? ["Origin"] : []), ...(byCoding ? ["Accept-Encoding"] : [])].filter((name) =>
    named.includes(name.toLowerCase()),
  );
}

function editorOf({ cleared, set, add, keys }: CompiledRules, usesClaims: boolean): AnswerEditor {
  const clearedKeys = new Set(cleared);
  const isCleared = ({ key }: Field): boolean => clearedKeys.has(key);
  const templates = [...set, ...add];
  const changesCaching = keys.some(bearsOnVary);
  return (answer, exchange) => {
    const { headers } = answer;
    const variedByUser = changesCaching && variesByUser(answer);
    const needed = changesCaching ? neededInVary(answer) : undefined;
    headers.deleteWhere(isCleared);
    for (const template of templates) {
      const line = template.line(exchange);
      if (line) headers.lines.push(line);
    }
    if (needed) {
      for (const name of needed) varyBy(headers, name);
      varyByToken(answer, variedByUser);
    }
    if (usesClaims) varyByTokenHeaders(answer);
  };
}

const inTurn =
  <T>(first: ((value: T) => void) | undefined, second: (value: T) => void) =>
  (value: T): void => {
    first?.(value);
    second(value);
  };

/** The rules for headers that the `proxy` section also writes are applied after that section, so that they win. */
export function responseRulesStage(rules: HeaderRules, proxy: Settings["proxy"]): Stage {
  const stripped = Object.keys(proxy.strip_res_headers).filter((name) => proxy.strip_res_headers[name]);
  const proxyKeys = [...Object.keys(proxy.set_res_headers), ...stripped].map((name) => name.toLowerCase());
  const { enabled, cors } = proxy.options;
  const isLate = (key: string): boolean =>
    proxyKeys.includes(key) || (enabled && key === "allow") || (cors && isCorsHeader(key));
  const early = selectRules(rules, (key) => !isLate(key));
  const late = selectRules(rules, isLate);
  const usesClaims = anyUses([...early.set, ...early.add, ...late.set, ...late.add], "claim");
  const editEarly = editorOf(early, usesClaims);
  const needsLate = late.keys.length > 0 || (usesClaims && proxyKeys.includes("vary"));
  const editLate = needsLate ? editorOf(late, usesClaims) : undefined;
  const removed = new Set(rules.remove?.map((name) => name.toLowerCase()));
  const clean = (fields: Fields): void => fields.deleteWhere(({ key }) => removed.has(key));

  return (next) => (exchange, reply) => {
    if (rules.httpsOnly && exchange.client.scheme !== "https") return next(exchange, reply);
    // With steps, a chain may have this stage several times.
    const outer = exchange.cleanInterim;
    if (removed.size > 0) exchange.cleanInterim = outer ? inTurn(clean, outer) : clean;
    next(exchange, (answer) => {
      editEarly(answer, exchange);
      if (editLate)
        answer.overrideHeaders = inTurn(answer.overrideHeaders, (final) => editLate(final, exchange));
      if (removed.size > 0 && isStream(answer.body)) answer.body.editTrailers(clean);
      reply(answer);
    });
  };
}

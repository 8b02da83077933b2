/** The regular expressions in a rule. */

import { messageOf } from "../../../util/log.js";
import { compileRegex } from "../../../util/regex.js";
import { RuleError } from "./syntax.js";

export const MAX_EXPRESSION_LENGTH = 1000;
/** For all expressions of one rule, with their repeats written out. Every request may have to run them. */
export const MAX_EXPRESSION_SIZE = 10_000;

/** Quoted text, an escape, a class, a counted repeat, or any one character. */
const TOKEN =
  /\\Q.*?(?:\\E|$)|\\[pPx]\{[^}]*\}|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*(?:\]|\\?$)|\{\d+(?:,\d*)?\}|./gs;

const tokensOf = (regex: string): string[] => regex.match(TOKEN) ?? [];

/** About how many instructions it compiles to. Asking the compiler would take the time that the limit is to save. */
function sizeOf(regex: string): number {
  const outer: number[] = [];
  let [size, last] = [0, 0];
  for (const token of tokensOf(regex)) {
    if (token === "(") {
      outer.push(size);
      [size, last] = [0, 0];
    } else if (token === ")") {
      [size, last] = [(outer.pop() ?? 0) + size, size];
    } else if (/^\{\d/.test(token)) {
      const times = Math.min(Math.max(1, ...(token.match(/\d+/g) ?? []).map(Number)), MAX_EXPRESSION_SIZE);
      [size, last] = [size + last * (times - 1), last * times];
    } else if (token !== "?") {
      last = token.startsWith("\\Q") ? token.length : 1;
      size += last;
    }
    if (size > MAX_EXPRESSION_SIZE) return size;
  }
  return outer.reduce((total, each) => total + each, size);
}

/** Checks the expressions of one rule. */
export class ExpressionBudget {
  #left = MAX_EXPRESSION_SIZE;

  /** Gives the expression back, or throws a `RuleError`. */
  check(regex: string, offset: number): string {
    if (regex.length > MAX_EXPRESSION_LENGTH)
      throw new RuleError(`the expression is longer than ${MAX_EXPRESSION_LENGTH} characters`, offset);
    this.#left -= sizeOf(regex);
    if (this.#left < 0) {
      const limit = `${MAX_EXPRESSION_SIZE} characters with their repeats written out`;
      throw new RuleError(`its expressions come to more than ${limit}`, offset);
    }
    try {
      compileRegex(regex);
      return regex;
    } catch (error) {
      // The library's message ends with the expression, which may hold a secret.
      const cause = messageOf(error).replace(/^error parsing regexp: |: `.*$/gs, "");
      throw new RuleError(`this is no RE2 expression: ${cause}`, offset);
    }
  }
}

/** What every host that the expression matches ends in, from a dot on. Undefined where that cannot be proved. */
export function hostSuffixOf(regex: string): string | undefined {
  const tokens = tokensOf(regex);
  if (!["$", "\\z"].includes(tokens.pop() ?? "")) return undefined;
  let depth = 0;
  let tail = "";
  for (const token of tokens) {
    if (token === "(") depth++;
    if (token === ")") depth--;
    if (token === "|" && depth === 0) return undefined;
    const literal = /^(?:([\w-])|\\([.-])|\[\\?(\.)\])$/.exec(token);
    tail = literal ? tail + literal.slice(1).join("") : "";
  }
  // Starting at a dot also drops the digits of an escape such as `\x41`, which were taken for text above.
  return /\..+/.exec(tail)?.[0].toLowerCase();
}

export const quoteExpression = (text: string): string => text.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&");

/** Whether it holds `{name}` or `{name:regexp}`, and not just a repeat or an escape such as `\p{Greek}`. */
export const hasTemplate = (text: string): boolean => /(?<!\\[pPx]?)\{[A-Za-z_][\w-]*[:}]/.test(text);

/** The expression, not anchored, for a text of version 2. `usual` is what a `{name}` alone stands for. */
export function expandTemplate(text: string, usual: string, offset: number): string {
  let [regex, depth, start] = ["", 0, 0];
  for (const { 0: brace, index } of text.matchAll(/[{}]/g)) {
    if (brace === "{" && depth++ === 0) {
      regex += quoteExpression(text.slice(start, index));
      start = index + 1;
    } else if (brace === "}" && --depth === 0) {
      const [, name, written = usual] = /^([^:]*)(?::(.*))?$/s.exec(text.slice(start, index)) ?? [];
      if (!name || !written) throw new RuleError("braces must hold name or name:regexp", offset);
      regex += `(?:${written})`;
      start = index + 1;
    }
    if (depth < 0) break;
  }
  if (depth !== 0) throw new RuleError("the braces of this value are not balanced", offset);
  return regex + quoteExpression(text.slice(start));
}

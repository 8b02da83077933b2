import { RE2JS } from "re2js";
import { messageOf } from "../../../util/log.js";
import { RegistryError } from "../../port.js";
import type { ApiRequest } from "./call.js";
import { type FilterExpression, type FilterMatch, parseFilter } from "./filter-syntax.js";
import type { Selectors } from "./records.js";

type Predicate = (value: unknown) => boolean;

/**
 * The time to compile a pattern grows with its size, and the time to match it with its size times the text's length.
 */
const MAX_PATTERN_SIZE = 10_000;
/** Compiling a Unicode class takes up to half a millisecond, however short its name. */
const MAX_UNICODE_CLASSES = 200;
/**
 * Case folding handles a range one code point at a time, so a wide range costs as much as this many Unicode classes.
 */
const FOLDED_RANGE_COST = 20;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null;

/**
 * An upper bound on the pattern's length once repetitions such as `{5}` are written out. Only repetitions of groups
 * can nest.
 */
function sizeOf(pattern: string): number {
  let groups = 1;
  let largest = 1;
  for (const [, before, least, most] of pattern.matchAll(/(?<=(.))\{(\d+)(?:,(\d*))?\}/gs)) {
    const count = Number(most || least) || 1;
    if (before === ")") groups *= count;
    else largest = Math.max(largest, count);
  }
  return pattern.length * groups * largest;
}

/**
 * Counts the Unicode classes in all patterns of a filter, as they are slow to compile. It may count too many, but
 * never too few.
 */
function unicodeClassesIn(expression: FilterExpression): number {
  if ("operands" in expression)
    return expression.operands.reduce((sum, one) => sum + unicodeClassesIn(one), 0);
  if ("operand" in expression) return unicodeClassesIn(expression.operand);
  if (expression.operator !== "matches") return 0;
  const count = (mark: RegExp): number => expression.value.match(mark)?.length ?? 0;
  const foldsCase = count(/\(\?[msU-]*i/g) > 0;
  return count(/\\p/gi) + (foldsCase ? FOLDED_RANGE_COST * count(/-(?:\\x\{|\\?[\u0800-\uffff])/g) : 0);
}

function testOf({ operator, value: wanted }: FilterMatch): Predicate {
  switch (operator) {
    case "equals":
      return (value) => !isObject(value) && String(value ?? "") === wanted;
    case "empty":
      return (value) => (isObject(value) ? Object.keys(value).length === 0 : !value);
    case "contains":
      return (value) => {
        if (typeof value === "string" || Array.isArray(value)) return value.includes(wanted);
        return isObject(value) && Object.hasOwn(value, wanted);
      };
    case "matches": {
      if (sizeOf(wanted) > MAX_PATTERN_SIZE) throw new Error("a pattern is too large");
      const pattern = RE2JS.compile(wanted);
      return (value) => typeof value === "string" && pattern.matcher(value).find();
    }
  }
}

/** If the path leads through a list, the condition holds if it holds for any item. */
function holdsAt(value: unknown, path: readonly string[], test: Predicate, depth = 0): boolean {
  const name = path[depth];
  if (name === undefined) return test(value);
  if (Array.isArray(value)) return value.some((item) => holdsAt(item, path, test, depth));
  if (!isObject(value) || !Object.hasOwn(value, name)) return test(undefined);
  return holdsAt(value[name], path, test, depth + 1);
}

function compile(expression: FilterExpression, selectors: Selectors): Predicate {
  if ("operands" in expression) {
    const parts = expression.operands.map((operand) => compile(operand, selectors));
    const quantifier = expression.operator === "and" ? "every" : "some";
    return (record) => parts[quantifier]((part) => part(record));
  }
  if ("operand" in expression) {
    const inner = compile(expression.operand, selectors);
    return (record) => !inner(record);
  }
  const name = expression.selector.join(".");
  const known = selectors.some((one) => (one.endsWith(".") ? `${name}.`.startsWith(one) : name === one));
  if (!known && !(name === "Checks" && expression.operator === "empty")) {
    throw new Error(`Selector ${JSON.stringify(name)} is not valid`);
  }
  const test = testOf(expression);
  return (record) => holdsAt(record, expression.selector, (value) => test(value) !== expression.negated);
}

/** The request's `filter`, for records with these selectors. Without one, everything passes. */
export function filterOf({ params }: ApiRequest, selectors: Selectors): Predicate {
  const text = params.get("filter");
  if (!text) return () => true;
  try {
    const expression = parseFilter(text);
    if (unicodeClassesIn(expression) > MAX_UNICODE_CLASSES) {
      throw new Error("its patterns have too many Unicode classes or ranges");
    }
    return compile(expression, selectors);
  } catch (error) {
    // Consul answers with this status too, although the mistake is the client's.
    throw new RegistryError(`Failed to create boolean expression evaluator: ${messageOf(error)}`, 500);
  }
}

export function filterValues<T>(records: Readonly<Record<string, T>>, keep: Predicate): Record<string, T> {
  return Object.fromEntries(Object.entries(records).filter(([, record]) => keep(record)));
}

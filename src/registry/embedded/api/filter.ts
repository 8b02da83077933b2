import { RE2JS } from "re2js";
import { messageOf } from "../../../util/log.js";
import { RegistryError } from "../../port.js";
import type { Call } from "./call.js";
import { type Expression, type Match, parseFilter } from "./filter-syntax.js";
import type { Selectors } from "./records.js";

type Predicate = (value: unknown) => boolean;

/** Compiling takes time in proportion to this, and matching this times the text's length at worst. */
const MAX_PATTERN_SIZE = 10_000;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null;

/** At least the pattern's length with its counted repetitions written out. Only those of groups can nest. */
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

function testOf({ operator, value: wanted }: Match): Predicate {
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

/** A path through a list holds if it holds for any item. */
function holdsAt(value: unknown, path: readonly string[], test: Predicate): boolean {
  const [name, ...below] = path;
  if (name === undefined) return test(value);
  if (Array.isArray(value)) return value.some((item) => holdsAt(item, path, test));
  return holdsAt(isObject(value) && Object.hasOwn(value, name) ? value[name] : undefined, below, test);
}

function compile(expression: Expression, selectors: Selectors): Predicate {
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
export function filterOf({ params }: Call, selectors: Selectors): Predicate {
  const text = params.get("filter");
  try {
    return text ? compile(parseFilter(text), selectors) : () => true;
  } catch (error) {
    // Consul's status, although the fault is the client's.
    throw new RegistryError(`Failed to create boolean expression evaluator: ${messageOf(error)}`, 500);
  }
}

export function filterValues<T>(records: Readonly<Record<string, T>>, keep: Predicate): Record<string, T> {
  return Object.fromEntries(Object.entries(records).filter(([, record]) => keep(record)));
}

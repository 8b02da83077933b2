// Sprig's conversions, defaults and tests of type.
import {
  type Functions,
  isList,
  isTrue,
  print,
  Struct,
  type TemplateFunction,
  typeName,
  type Value,
} from "../../../go-template/index.js";
import { anything, define, string, variadic, wrongType } from "../arguments.js";
import { deeper } from "../json.js";
import { parseFloat64, parseInteger } from "../numbers.js";

/** Many of Sprig's functions give a zero value in place of an error. */
export function orElse<T>(fallback: T, attempt: () => T): T {
  try {
    return attempt();
  } catch {
    return fallback;
  }
}

export const toText = (value: Value): string => print([value]);
export const toTexts = (value: Value): string[] =>
  (isList(value) ? value : [value]).filter((item) => item !== null).map(toText);

export function toInt(value: Value): bigint {
  if (typeof value === "bigint") return value;
  if (typeof value === "number")
    return Number.isFinite(value) ? BigInt.asIntN(64, BigInt(Math.trunc(value))) : 0n;
  if (typeof value !== "string") return value === true ? 1n : 0n;
  const [, sign, digits = "0"] = /^([+-]?)(\w{1,80})(?:\.0+)?$/.exec(value) ?? [];
  const size = orElse(0n, () => BigInt(digits.replace(/(?<=\w)_(?=\w)/g, "").replace(/^0(?=\d)/, "0o")));
  const result = sign === "-" ? -size : size;
  return result === BigInt.asIntN(64, result) ? result : 0n;
}

export function toFloat(value: Value): number {
  if (typeof value === "string") return orElse(0, () => parseFloat64(value));
  return typeof value === "object" ? 0 : Number(value);
}

export function isEqual(a: Value, b: Value, depth = 0): boolean {
  if (a === b) return true;
  const same = (x: Value, y: Value | undefined): boolean => y !== undefined && isEqual(x, y, deeper(depth));
  if (isList(a) && isList(b)) return a.length === b.length && a.every((item, at) => same(item, b[at]));
  if (a instanceof Map && b instanceof Map)
    return a.size === b.size && [...a].every(([key, item]) => same(item, b.get(key)));
  return a instanceof Struct && b instanceof Struct && toText(a) === toText(b);
}

function kindOf(value: Value): string {
  if (value === null) return "invalid";
  if (isList(value)) return "slice";
  if (value instanceof Map) return "map";
  return value instanceof Struct ? "struct" : typeName(value);
}

const typeIs: TemplateFunction = define([string, anything], (name, value) => typeName(value) === name);

export const values: Functions = {
  toString: define([anything], toText),
  toStrings: define([anything], toTexts),
  atoi: define([string], (text) => orElse(0n, () => parseInteger(text))),
  int: define([anything], toInt),
  int64: define([anything], toInt),
  float64: define([anything], toFloat),
  toDecimal: define([anything], (value) => toInt(toText(value).replace(/^[+-]?/, "$&0o"))),
  default: variadic(1, ([fallback = null, given = null]) => (isTrue(given) ? given : fallback)),
  empty: define([anything], (value) => !isTrue(value)),
  coalesce: variadic(0, (args) => args.find(isTrue) ?? null),
  all: variadic(0, (args) => args.every(isTrue)),
  any: variadic(0, (args) => args.some(isTrue)),
  ternary: define([anything, anything, anything], (yes, no, test) => {
    if (typeof test !== "boolean") throw wrongType("bool", test);
    return test ? yes : no;
  }),
  fail: define([string], (message) => {
    throw new Error(message);
  }),
  kindOf: define([anything], kindOf),
  kindIs: define([string, anything], (name, value) => kindOf(value) === name),
  typeOf: define([anything], typeName),
  typeIs,
  typeIsLike: typeIs,
  deepEqual: define([anything, anything], isEqual),
};

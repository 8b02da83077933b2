import { sortedEntries } from "../bytes.js";
import { checkLength, MAX_NESTING } from "../limits.js";
import { Complex, isFunction, isList, Missing, Struct, typeName, type Value } from "../value.js";
import { formatFloat } from "./float.js";
import { formatInteger } from "./integer.js";
import { type FormatSpec, PLAIN, pad } from "./spec.js";
import { formatString } from "./string.js";

export const NO_VALUE = "<no value>";

/** What an action writes for a value. */
export function display(value: Value): string {
  if (typeof value === "string") return value;
  if (typeof value === "bigint") return String(value);
  if (isFunction(value)) throw new Error("can't print a function");
  return value === null ? NO_VALUE : format(value, PLAIN);
}

/** Go's Sprint, which puts a space between two operands when neither is a string. */
export function print(args: readonly Value[]): string {
  return join(args, "", (value, at) => {
    const spaced = at > 0 && typeof value !== "string" && typeof args[at - 1] !== "string";
    return (spaced ? " " : "") + format(value, PLAIN);
  });
}

export function println(args: readonly Value[]): string {
  return `${join(args, " ", (value) => format(value, PLAIN))}\n`;
}

/** Maps and joins, but gives up as soon as the result is too long. */
export function join<T>(
  items: readonly T[],
  separator: string,
  write: (item: T, at: number) => string,
): string {
  return items.reduce(
    (text, item, at) => checkLength(text + (at > 0 ? separator : "") + write(item, at)),
    "",
  );
}

export function format(value: Value, spec: FormatSpec, depth = 0): string {
  if (depth > MAX_NESTING) throw new Error(`can't print a value nested more than ${MAX_NESTING} deep`);
  const text = formatByType(value, spec, depth);
  if (text !== undefined) return text;
  const shown =
    value === null ? "<nil>" : `${typeName(value)}=${format(value, { ...spec, verb: "v" }, depth)}`;
  return `%!${spec.verb}(${shown})`;
}

/** Returns undefined when the verb does not fit the value. */
function formatByType(value: Value, spec: FormatSpec, depth: number): string | undefined {
  const { verb } = spec;
  if (verb === "T" && value !== null) return formatString(typeName(value), { ...spec, verb: "s" });
  if (verb === "p" || verb === "w") return undefined;
  if (typeof value === "string") return formatString(value, spec);
  if (typeof value === "bigint") return formatInteger(value, spec);
  if (typeof value === "number") return formatFloat(value, spec);
  if (typeof value === "boolean") return verb === "v" || verb === "t" ? pad(String(value), spec) : undefined;
  if (value === null) {
    if (depth > 0) return spec.style === "syntax" ? "interface {}(nil)" : "<nil>";
    return verb === "v" || verb === "T" ? pad("<nil>", spec) : undefined;
  }
  if (value instanceof Missing) throw new Error(value.reason);
  if (value instanceof Complex) {
    const real = formatFloat(value.real, spec);
    return real && `(${real}${formatFloat(value.imaginary, { ...spec, plus: true })}i)`;
  }
  return formatComposite(value, spec, depth);
}

/** The verb and its flags apply to each element. */
function formatComposite(value: Value, spec: FormatSpec, depth: number): string | undefined {
  const syntax = spec.style === "syntax";
  const inner = (item: Value): string => format(item, spec, depth + 1);
  const enclose = <T>(
    open: string,
    items: readonly T[],
    write: (item: T) => string,
    close: string,
  ): string =>
    syntax ? `${typeName(value)}{${join(items, ", ", write)}}` : open + join(items, " ", write) + close;

  if (isList(value)) return enclose("[", value, inner, "]");
  if (value instanceof Map) {
    return enclose("map[", sortedEntries(value), ([key, item]) => `${inner(key)}:${inner(item)}`, "]");
  }
  if (!(value instanceof Struct)) throw new Error("can't print a function");
  const { string } = value.options;
  if (string && !syntax && "vsxXq".includes(spec.verb)) return formatString(string(), spec);
  const field = ([name, item]: [string, Value]): string =>
    (spec.style === "plain" ? "" : `${name}:`) + inner(item);
  return enclose("{", Object.entries(value.fields), field, "}");
}

// The debugging functions, in the forms of the go-spew library.
import {
  type Functions,
  isList,
  join,
  print,
  printf,
  Struct,
  sortedEntries,
  toBytes,
  typeName,
  type Value,
} from "../../go-template/index.js";
import { string, variadic } from "./arguments.js";
import { deeper } from "./json.js";

const sized = (length: number, more = ""): string => (length > 0 ? `(len=${length}${more}) ` : "");

function dump(value: Value, depth: number): string {
  if (value === null) return "(interface {}) <nil>";
  const type = `(${typeName(value)}) `;
  const inner = (item: Value): string => dump(item, deeper(depth));
  const block = <T>(items: readonly T[], write: (item: T) => string): string =>
    `{${join(items, ",", (item) => `\n${" ".repeat(depth + 1)}${write(item)}`)}\n${" ".repeat(depth)}}`;
  if (typeof value === "string") return type + sized(toBytes(value).length) + printf("%q", [value]);
  // A slice that was built item by item has doubled its capacity each time that it was full.
  if (isList(value))
    return (
      type + sized(value.length, ` cap=${2 ** Math.ceil(Math.log2(value.length))}`) + block(value, inner)
    );
  if (value instanceof Map)
    return (
      type + sized(value.size) + block(sortedEntries(value), ([key, item]) => `${inner(key)}: ${inner(item)}`)
    );
  if (value instanceof Struct && !value.options.string)
    return type + block(Object.entries(value.fields), ([name, item]) => `${name}: ${inner(item)}`);
  return type + print([value]);
}

/** The form of `%#v`. */
function typed(value: Value, depth: number): string {
  const inner = (item: Value): string => typed(item, deeper(depth));
  const member = ([key, item]: [string, Value]): string => `${key}:${inner(item)}`;
  const type = `(${value === null ? "interface {}" : typeName(value)})`;
  if (isList(value)) return `${type}[${join(value, " ", inner)}]`;
  if (value instanceof Map) return `${type}map[${join(sortedEntries(value), " ", member)}]`;
  if (value instanceof Struct && !value.options.string)
    return `${type}{${join(Object.entries(value.fields), " ", member)}}`;
  return type + print([value]);
}

function sprintf([format = "", ...given]: readonly Value[]): string {
  const args = [...given];
  let next = 0;
  const plain = string(format).replace(/%([-+# \d.]*)(.)/gs, (directive, flags: string, verb: string) => {
    if (verb === "%") return directive;
    const at = next++;
    const value = args[at];
    if (verb !== "v" || value === undefined) return directive;
    args[at] = flags.includes("#") ? typed(value, 0) : printf(flags.includes("+") ? "%+v" : "%v", [value]);
    return "%s";
  });
  return printf(plain, args);
}

const sdump = (values: readonly Value[]): string => join(values, "", (value) => `${dump(value, 0)}\n`);

function show(text: string): string {
  process.stdout.write(toBytes(text));
  return "";
}

export const functions: Functions = {
  spew_sdump: variadic(0, sdump),
  spew_dump: variadic(0, (values) => show(sdump(values))),
  spew_sprintf: variadic(1, sprintf),
  spew_printf: variadic(1, (args) => show(sprintf(args))),
};

import {
  checkLength,
  type Functions,
  isList,
  join,
  Struct,
  sortedEntries,
  typeName,
  type Value,
} from "../../go-template/index.js";
import { define, dictionary } from "./arguments.js";
import { deeper } from "./json.js";

const quote = (text: string): string => JSON.stringify(text).replaceAll("\x7f", "\\u007f");
const keyText = (key: string): string => (/^[\w-]+$/.test(key) ? key : quote(key));

const isTable = (value: Value): value is Map<string, Value> | Struct =>
  value instanceof Map || value instanceof Struct;
const isSection = (value: Value): boolean =>
  isTable(value) || (isList(value) && value.length > 0 && value.every(isTable));

/** Plain values come before tables, as TOML requires. It has no nil, so such a key is left out. */
function membersOf(table: Map<string, Value> | Struct): [string, Value][] {
  return (table instanceof Map ? sortedEntries(table) : Object.entries(table.fields))
    .filter(([, value]) => value !== null)
    .sort(([, a], [, b]) => Number(isSection(a)) - Number(isSection(b)));
}

function floatText(value: number): string {
  if (Number.isNaN(value)) return "nan";
  if (!Number.isFinite(value)) return value < 0 ? "-inf" : "inf";
  return value
    .toLocaleString("en-US", { useGrouping: false, maximumSignificantDigits: 21 })
    .replace(/^-?\d+$/, "$&.0");
}

function inline(value: Value, depth: number): string {
  if (typeof value === "string") return quote(value);
  if (typeof value === "number") return floatText(value);
  if (typeof value !== "object") return String(value);
  if (isList(value)) return `[${join(value, ", ", (item) => inline(item, deeper(depth)))}]`;
  if (!isTable(value)) throw new Error(`TOML has no ${typeName(value)}`);
  return `{${join(membersOf(value), ", ", ([key, item]) => `${keyText(key)} = ${inline(item, deeper(depth))}`)}}`;
}

function section(table: Map<string, Value> | Struct, path: readonly string[]): string {
  const depth = deeper(path.length);
  const margin = "  ".repeat(path.length);
  return join(membersOf(table), "", ([key, value]) => {
    if (!isSection(value)) return `${margin}${keyText(key)} = ${inline(value, depth)}\n`;
    const inner = [...path, keyText(key)];
    const name = checkLength(inner.join("."));
    if (isTable(value)) return `${path.length === 0 ? "\n" : ""}${margin}[${name}]\n${section(value, inner)}`;
    return join(
      (value as Value[]).filter(isTable),
      "",
      (row) => `\n${margin}[[${name}]]\n${section(row, inner)}`,
    );
  });
}

export const functions: Functions = { toTOML: define([dictionary], (map) => section(map, []).trim()) };

import { Scalar, stringify } from "yaml";
import { compareStrings, isList, MAX_OUTPUT, Struct, typeName, type Value } from "../../go-template/index.js";
import { anything, define } from "./arguments.js";
import { deeper } from "./json.js";

const MAX_VALUES = 200_000;

/** Strings that YAML 1.1 would read as another type. Go puts these in double quotes, and others in single. */
const LOOKS_TYPED = [
  /^(|~|[yYnN]|[Nn]ull|NULL|[Yy]es|YES|[Nn]o|NO|[Oo]n|ON|[Oo]ff|OFF|[Tt]rue|TRUE|[Ff]alse|FALSE)$/,
  /^[+-]?(\d[\d_]*(:[0-5]?\d)*(\.[\d_]*)?|\.\d[\d_]*)(e[+-]?\d+)?$/i,
  /^[+-]?(0x[\da-f_]+|0o[0-7_]+|0b[01_]+|\.inf|\.nan)$/i,
  /^\d{4}-\d\d?-\d\d?([Tt ]\d\d?:\d\d?:\d\d?(\.\d+)?(Z|[+-]\d\d:\d\d)?)?$/,
];

function scalar(text: string): Scalar {
  const node = new Scalar(text);
  if (LOOKS_TYPED.some((pattern) => pattern.test(text))) node.type = Scalar.QUOTE_DOUBLE;
  return node;
}

/** Go's order of keys: numbers within them count by value, and letters come after all else. */
function rank(key: string): string {
  return key.replace(/\d+|\p{L}/gu, (part) =>
    /\d/.test(part) ? `0${part.padStart(20, "0")}` : `\uffff${part}`,
  );
}

function toYaml(root: Value): string {
  let values = 0;
  let characters = 0;
  const convert = (value: Value, depth: number): unknown => {
    if (++values > MAX_VALUES) throw new Error(`YAML is limited to ${MAX_VALUES} values`);
    if (typeof value === "string") {
      characters += value.length;
      if (characters > MAX_OUTPUT) throw new Error(`output is longer than ${MAX_OUTPUT} characters`);
      return scalar(value);
    }
    if (typeof value !== "object" || value === null) return value;
    const inner = (item: Value): unknown => convert(item, deeper(depth));
    if (isList(value)) return value.map(inner);
    if (value instanceof Struct) {
      return new Map(Object.entries(value.fields).map(([name, item]) => [name.toLowerCase(), inner(item)]));
    }
    if (!(value instanceof Map)) throw new Error(`YAML has no ${typeName(value)}`);
    const ranked = Array.from(value, ([key, item]) => ({ key, item, order: rank(key) }));
    ranked.sort((a, b) => compareStrings(a.order, b.order));
    return new Map(ranked.map(({ key, item }) => [inner(key), inner(item)]));
  };
  const style = { indentSeq: false, singleQuote: true, lineWidth: 0, aliasDuplicateObjects: false };
  return stringify(convert(root, 0), style).trim();
}

export const toYAML = define([anything], toYaml);

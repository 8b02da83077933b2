import { parseAllDocuments, type ScalarTag, type Tags } from "yaml";
import { type Functions, print, type Value } from "../../go-template/index.js";
import { define, string } from "./arguments.js";
import { deeper } from "./json.js";

const FLOAT: ScalarTag = {
  tag: "tag:yaml.org,2002:float",
  default: true,
  test: /^[-+]?(\.\d+|\d[\d_]*(\.[\d_]*)?)([eE][-+]?\d+)?$/,
  resolve: (text) => Number(text.replaceAll("_", "")),
};
const OCTAL: ScalarTag = {
  tag: "tag:yaml.org,2002:int",
  default: true,
  test: /^0o[0-7]+$/,
  resolve: (text) => BigInt(text),
};

/** Go reads YAML 1.1, but leaves dates and `1:30` as text, and wants a digit in a float. */
function goTags(tags: Tags): Tags {
  const kept = tags.filter((tag) => {
    const { format, tag: name, test } = tag as ScalarTag;
    return name === FLOAT.tag ? test?.test(".inf") : format !== "TIME" && !name.endsWith(":timestamp");
  });
  return [...kept, OCTAL, FLOAT];
}

function fromYaml(value: unknown, depth: number): Value {
  const inner = (item: unknown): Value => fromYaml(item, deeper(depth));
  if (Array.isArray(value)) return value.map(inner);
  if (value instanceof Map)
    return new Map(Array.from(value, ([key, item]) => [print([inner(key)]), inner(item)]));
  return typeof value === "object" && value !== null ? String(value) : (value as Value);
}

function parseYaml(text: string): Value {
  if (!text) return new Map();
  const [document] = parseAllDocuments(text, {
    version: "1.1",
    customTags: goTags,
    intAsBigInt: true,
    uniqueKeys: false,
    logLevel: "silent",
  });
  const [error] = document?.errors ?? [];
  if (error) throw new Error(error.message.split(":\n")[0]);
  return fromYaml(document?.toJS({ mapAsMap: true }) ?? null, 0);
}

export const functions: Functions = { parseYAML: define([string], parseYaml) };

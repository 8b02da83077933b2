import {
  display,
  type Functions,
  isList,
  join,
  MAX_NESTING,
  Struct,
  sortedEntries,
  typeName,
  type Value,
} from "../../go-template/index.js";
import { anything, define, string } from "./arguments.js";
import { GoTime } from "./time.js";

const LONE_SURROGATE = /\p{Surrogate}/gu;

/** Scratch maps can hold themselves, so this also ends a cycle. */
export function deeper(depth: number): number {
  if (depth >= MAX_NESTING) throw new Error(`the value is nested more than ${MAX_NESTING} deep`);
  return depth + 1;
}

function fromJson(value: unknown, depth: number): Value {
  if (typeof value === "string") return value.replace(LONE_SURROGATE, "\ufffd");
  if (typeof value === "number" && !Number.isFinite(value)) throw new Error("a number is out of range");
  if (typeof value !== "object" || value === null) return value as number | boolean | null;
  if (Array.isArray(value)) return value.map((item) => fromJson(item, deeper(depth)));
  return new Map(Object.entries(value).map(([key, item]) => [key, fromJson(item, deeper(depth))]));
}

/** Go escapes what is unsafe in HTML and in scripts. */
function quote(text: string, escapesHtml: boolean): string {
  return JSON.stringify(text.replace(LONE_SURROGATE, "\ufffd")).replace(
    escapesHtml ? /[<>&\u2028\u2029]/g : /[\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** The one field whose name differs in JSON. */
const underJsonName = ([name, item]: [string, Value]): [string, Value] => [
  name === "RootCertPEM" ? "RootCert" : name,
  item,
];

function toJson(value: Value, indent: string, escapesHtml: boolean, depth = 0): string {
  if (typeof value === "string") return quote(value, escapesHtml);
  if (value instanceof GoTime) return `"${value.format("2006-01-02T15:04:05.999999999Z07:00")}"`;
  if (typeof value === "number" && !Number.isFinite(value)) throw new Error(`JSON has no ${display(value)}`);
  if (typeof value !== "object" || value === null) return Object.is(value, -0) ? "-0" : String(value);

  const inner = (item: Value): string => toJson(item, indent, escapesHtml, deeper(depth));
  const line = (level: number): string => indent && `\n${indent.repeat(level)}`;
  const block = <T>(items: readonly T[], write: (item: T) => string): string =>
    items.length === 0 ? "" : join(items, ",", (item) => line(depth + 1) + write(item)) + line(depth);
  const member = ([key, item]: [string, Value]): string =>
    `${quote(key, escapesHtml)}:${indent && " "}${inner(item)}`;

  if (isList(value)) return `[${block(value, inner)}]`;
  if (value instanceof Map) return `{${block(sortedEntries(value), member)}}`;
  if (value instanceof Struct) return `{${block(Object.entries(value.fields).map(underJsonName), member)}}`;
  throw new Error(`JSON has no ${typeName(value)}`);
}

export const parseJson = (text: string): Value => fromJson(JSON.parse(text), 0);

export const json = {
  parseJSON: define([string], (text) => (text ? parseJson(text) : new Map())),
  toJSON: define([anything], (value) => toJson(value, "", true)),
  toJSONPretty: define([anything], (value) => toJson(value, "  ", true)),
  toUnescapedJSON: define([anything], (value) => toJson(value, "", false)),
  toUnescapedJSONPretty: define([anything], (value) => toJson(value, "  ", false)),
} satisfies Functions;

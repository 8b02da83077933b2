import {
  checkLength,
  type Functions,
  fromBytes,
  join,
  MAX_OUTPUT,
  printf,
  type TemplateFunction,
  TypedMap,
  toBytes,
  type Value,
} from "../../../go-template/index.js";
import { anything, define, integer, string, variadic } from "../arguments.js";
import { cut, strings, toLower, toUpper } from "../strings.js";
import { toText, toTexts } from "./values.js";

/** A word in a name such as `HTTPServer2Go`. Digits start a word if small letters follow, and otherwise end one. */
const WORD = /\d+\p{Ll}[\p{Ll}\d]*|(?:\p{Lu}+(?!\p{Ll})|\p{Lu}?\p{Ll}+)(?:\d+(?![\d\p{Ll}]))?|\d+/gu;

const count = (value: Value): number => Number(integer(value));

/** Go counts bytes. In Latin-1, each is one character. */
const inBytes = (text: string, edit: (bytes: string) => string): string =>
  fromBytes(Buffer.from(edit(toBytes(text).toString("latin1")), "latin1"));

function repeat(times: number, text: string): string {
  if (times < 0) throw new Error("the count is negative");
  if (times * text.length > MAX_OUTPUT) throw new Error(`output is longer than ${MAX_OUTPUT} characters`);
  return text.repeat(times);
}

function indent(width: number, text: string): string {
  const margin = repeat(width, " ");
  return join(text.split("\n"), "\n", (line) => margin + line);
}

function substring(start: number, end: number, bytes: string): string {
  const from = Math.max(start, 0);
  const to = start >= 0 && (end < 0 || end > bytes.length) ? bytes.length : end;
  if (from > to || to > bytes.length) throw new Error(`slice bounds out of range [${from}:${to}]`);
  return bytes.slice(from, to);
}

function abbreviate(bytes: string, offset: number, width: number): string {
  if (width < 4 || (offset > 0 && width < 7) || bytes.length <= width) return bytes;
  const from = Math.min(offset, bytes.length - (width - 3));
  if (from <= 4) return `${bytes.slice(0, width - 3)}...`;
  return `...${abbreviate(bytes.slice(from), 0, width - 3)}`;
}

function wrap(columns: number, separator: string, text: string, cutsWords: boolean): string {
  const width = Math.max(columns, 1);
  const bytes = toBytes(text);
  const lines: string[] = [];
  let at = 0;
  while (bytes.length - at > width) {
    if (bytes[at] === 0x20) {
      at++;
      continue;
    }
    const space = bytes.subarray(at, at + width + 1).lastIndexOf(0x20);
    const end = space >= 0 ? at + space : cutsWords ? at + width : bytes.indexOf(0x20, at + width);
    if (end < 0) break;
    lines.push(fromBytes(bytes.subarray(at, end)));
    at = space < 0 && cutsWords ? end : end + 1;
  }
  return join([...lines, fromBytes(bytes.subarray(at))], separator || "\n", String);
}

function connected(connector: string): TemplateFunction {
  return define([string], (text) => {
    let end = -1;
    const words = text.replace(WORD, (word: string, at: number) => {
      const touches = at === end;
      end = at + word.length;
      return touches ? connector + word : word;
    });
    return toLower(words).replace(/[\s_-]/g, connector);
  });
}

function camelCase(text: string): string {
  const capitalized = text.replace(
    /(?<![^\s_-])([^\s_-])(\p{Lu}*)/gu,
    (_, first: string, capitals: string) =>
      toUpper(first) + (toLower(first) === first ? capitals : toLower(capitals)),
  );
  const start = Math.max(capitalized.search(/[^\s_-]/), 0);
  return capitalized.slice(0, start) + capitalized.slice(start).replace(/[\s_-](?=[^\s_-])/g, "");
}

function splitN(separator: string, most: number, text: string): string[] {
  const parts = most === 0 ? [] : cut(text, separator);
  return most < 0 || parts.length <= most
    ? parts
    : [...parts.slice(0, most - 1), parts.slice(most - 1).join(separator)];
}

const numbered = (parts: readonly string[]): Value =>
  new TypedMap(
    "",
    parts.map((part, at) => [`_${at}`, part]),
  );
const spaced = (write: (text: string) => string): TemplateFunction =>
  variadic(0, (args) => join(toTexts(args), " ", write));

export const texts: Functions = {
  trim: strings.trimSpace,
  trimAll: strings.trim,
  trimall: strings.trim,
  trimPrefix: strings.trimPrefix,
  trimSuffix: strings.trimSuffix,
  upper: strings.toUpper,
  lower: strings.toLower,
  title: strings.toTitle,
  replace: strings.replaceAll,
  untitle: define([string], (text) => text.replace(/(?<!\S)\S/gu, toLower)),
  swapcase: define([string], (text) =>
    text.replace(/\p{L}/gu, (one) => (toLower(one) === one ? toUpper(one) : toLower(one))),
  ),
  snakecase: connected("_"),
  kebabcase: connected("-"),
  camelcase: define([string], camelCase),
  initials: define([string], (text) => text.match(/(?<!\S)\S/gu)?.join("") ?? ""),
  nospace: define([string], (text) => text.replace(/\p{White_Space}/gu, "")),
  repeat: define([count, string], repeat),
  substr: define([count, count, string], (start, end, text) =>
    inBytes(text, (bytes) => substring(start, end, bytes)),
  ),
  trunc: define([count, string], (size, text) =>
    inBytes(text, (bytes) => (size < 0 ? bytes.slice(size) : bytes.slice(0, size))),
  ),
  abbrev: define([count, string], (width, text) => inBytes(text, (bytes) => abbreviate(bytes, 0, width))),
  abbrevboth: define([count, count, string], (offset, width, text) =>
    inBytes(text, (bytes) => abbreviate(bytes, offset, width)),
  ),
  wrap: define([count, string], (width, text) => wrap(width, "\n", text, false)),
  wrapWith: define([count, string, string], (width, separator, text) => wrap(width, separator, text, true)),
  contains: define([string, string], (part, text) => text.includes(part)),
  hasPrefix: define([string, string], (part, text) => text.startsWith(part)),
  hasSuffix: define([string, string], (part, text) => text.endsWith(part)),
  quote: spaced((text) => printf("%q", [text])),
  squote: spaced((text) => `'${text}'`),
  cat: spaced(toText),
  indent: define([count, string], indent),
  nindent: define([count, string], (width, text) => checkLength(`\n${indent(width, text)}`)),
  plural: define([string, string, count], (one, many, number) => (number === 1 ? one : many)),
  join: define([string, anything], (separator, items) => join(toTexts(items), separator, String)),
  splitList: define([string, string], (separator, text) => cut(text, separator)),
  split: define([string, string], (separator, text) => numbered(cut(text, separator))),
  splitn: define([string, count, string], (separator, most, text) => numbered(splitN(separator, most, text))),
};

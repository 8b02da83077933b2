import {
  checkLength,
  type Functions,
  join,
  MAX_OUTPUT,
  mend,
  TypedMap,
  type Value,
} from "../../go-template/index.js";
import { define, integer, list, string } from "./arguments.js";

const SPACE = /\p{White_Space}/u;

/** A letter after what Go's strings.Title takes for a separator: white space, or ASCII outside of `\w`. */
const WORD_START = /(?<=^|\p{White_Space}|[^\w\P{ASCII}])\p{L}/gu;

function trimSpace(text: string): string {
  let from = 0;
  let to = text.length;
  while (from < to && SPACE.test(text.charAt(from))) from++;
  while (to > from && SPACE.test(text.charAt(to - 1))) to--;
  return text.slice(from, to);
}

/** Go maps one character to one, so ß stays where JavaScript would write SS. */
function upper(character: string): string {
  const mapped = character.toUpperCase();
  return mapped.length === character.length ? mapped : character;
}

const lower = (character: string): string => character.toLowerCase().slice(0, character.length);

export const cut = (text: string, separator: string): string[] =>
  separator ? text.split(separator) : [...text];

const glue = (parts: readonly string[], separator: string): string => mend(join(parts, separator, String));

function split(separator: string, text: string): string[] {
  const trimmed = trimSpace(text);
  return trimmed ? cut(trimmed, separator) : [];
}

function indent(width: bigint, text: string): string {
  if (width < 0 || width > MAX_OUTPUT) throw new Error(`the width must be 0 to ${MAX_OUTPUT}, not ${width}`);
  const margin = " ".repeat(Number(width));
  return join(text.split("\n"), "\n", (line) => line && checkLength(margin + line));
}

function trim(cutset: string, text: string): string {
  const unwanted = new Set(cutset);
  const characters = [...text];
  const stays = (character: string): boolean => !unwanted.has(character);
  return characters.slice(characters.findIndex(stays), characters.findLastIndex(stays) + 1).join("");
}

function splitToMap(between: string, within: string, text: string): Value {
  const entries = split(between, text).flatMap((item) => {
    const [key = "", ...rest] = cut(item, within);
    return rest.length > 0 ? [[key, rest.join(within)] as const] : [];
  });
  return new TypedMap("", entries);
}

export const toLower = (text: string): string => text.replace(/\p{Changes_When_Lowercased}/gu, lower);
export const toUpper = (text: string): string => text.replace(/\p{Changes_When_Uppercased}/gu, upper);

export const strings = {
  splitToMap: define([string, string, string], splitToMap),
  trim: define([string, string], trim),
  trimPrefix: define([string, string], (prefix, text) =>
    text.startsWith(prefix) ? text.slice(prefix.length) : text,
  ),
  trimSuffix: define([string, string], (suffix, text) =>
    text.endsWith(suffix) ? text.slice(0, text.length - suffix.length) : text,
  ),
  join: define([string, list], (separator, items) => glue(items.map(string), separator)),
  split: define([string, string], split),
  trimSpace: define([string], trimSpace),
  indent: define([integer, string], indent),
  toLower: define([string], toLower),
  toUpper: define([string], toUpper),
  toTitle: define([string], (text) => text.replace(WORD_START, upper)),
  replaceAll: define([string, string, string], (from, to, text) =>
    glue(from ? text.split(from) : ["", ...text, ""], to),
  ),
  executeTemplate: {
    arity: [1, 2],
    call: ([name = null, dot = null], caller) => caller.execute(string(name), dot),
  },
} satisfies Functions;

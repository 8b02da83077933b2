import type { Functions } from "../../../go-template/index.js";
import { define, integer, string } from "../arguments.js";
import { matchesOf, regexOf, replaceAll } from "../regexps.js";
import { orElse } from "./values.js";

/** A negative `most` is no limit. */
function spans(source: string, text: string, most: bigint): [start: number, end: number][] {
  const found: [number, number][] = [];
  for (const matcher of matchesOf(source, text)) {
    if (found.length === Number(most)) break;
    found.push([matcher.start(), matcher.end()]);
  }
  return found;
}

const findAll = (source: string, text: string, most: bigint): string[] =>
  spans(source, text, most).map((span) => text.slice(...span));

function split(source: string, text: string, most: bigint): string[] {
  if (most === 0n) return [];
  if (source && !text) return [""];
  const parts: string[] = [];
  let from = 0;
  let last = 0;
  for (const [start, end] of spans(source, text, most)) {
    if (parts.length === Number(most) - 1) break;
    if (end > 0) parts.push(text.slice(from, start));
    [last, from] = [start, end];
  }
  return last === text.length ? parts : [...parts, text.slice(from)];
}

const matches = (source: string, text: string): boolean => regexOf(source).matcher(text).find();

export const patterns: Functions = {
  regexMatch: define([string, string], (source, text) => orElse(false, () => matches(source, text))),
  mustRegexMatch: define([string, string], matches),
  regexFind: define([string, string], (source, text) => findAll(source, text, 1n)[0] ?? ""),
  regexFindAll: define([string, string, integer], findAll),
  regexReplaceAll: define([string, string, string], (source, text, by) => replaceAll(source, by, text)),
  regexReplaceAllLiteral: define([string, string, string], (source, text, by) =>
    replaceAll(source, by.split("$").join("$$"), text),
  ),
  regexSplit: define([string, string, integer], split),
  regexQuoteMeta: define([string], (text) => text.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&")),
};

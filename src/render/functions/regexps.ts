import { LRUCache } from "lru-cache";
import { RE2JS } from "re2js";
import { checkLength, type Functions } from "../../go-template/index.js";
import { define, string } from "./arguments.js";

/** `$$`, `${name}` or `$name`. As in Go, a name is as long as it can be: `$1x` is `${1x}`. */
const REFERENCE = /\$(?:\$|\{([\p{L}\p{Nd}_]+)\}|([\p{L}\p{Nd}_]+))/gu;

type RegexMatcher = ReturnType<RE2JS["matcher"]>;

const compiled = new LRUCache<string, RE2JS>({ max: 256, memoMethod: (source) => RE2JS.compile(source) });

export const regexOf = (source: string): RE2JS => compiled.memo(source);

/** Gives the matcher at each match in turn. */
export function* matchesOf(source: string, text: string): Generator<RegexMatcher> {
  const matcher = regexOf(source).matcher(text);
  let last = 0;
  for (let from = 0; from <= text.length && matcher.find(from); ) {
    const end = matcher.end();
    // Go ignores an empty match that touches the match before it.
    if (end > last || from === 0) yield matcher;
    last = end;
    from = Math.max(end, from + ((text.codePointAt(from) ?? 0) > 0xffff ? 2 : 1));
  }
}

export function replaceAll(source: string, replacement: string, text: string): string {
  const pattern = regexOf(source);
  const names = new Map<string, number>(Object.entries(pattern.namedGroups()));
  const expand = (matcher: RegexMatcher, name: string | undefined): string => {
    if (name === undefined) return "$";
    const group = /^(0|[1-9]\d*)$/.test(name) ? Number(name) : (names.get(name) ?? Infinity);
    return group <= pattern.groupCount() ? (matcher.group(group) ?? "") : "";
  };
  let result = "";
  let copied = 0;
  for (const matcher of matchesOf(source, text)) {
    const expanded = replacement.replace(REFERENCE, (_, braced?: string, bare?: string) =>
      expand(matcher, braced ?? bare),
    );
    result = checkLength(result + text.slice(copied, matcher.start()) + expanded);
    copied = matcher.end();
  }
  return result + text.slice(copied);
}

export const regexps: Functions = {
  regexMatch: define([string, string], (source, text) => regexOf(source).matcher(text).find()),
  regexReplaceAll: define([string, string, string], replaceAll),
};

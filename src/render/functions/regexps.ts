import { LRUCache } from "lru-cache";
import { RE2JS } from "re2js";
import { checkLength, type Functions } from "../../go-template/index.js";
import { define, string } from "./arguments.js";

/** `$$`, `${name}` or `$name`. As in Go, a name is as long as it can be: `$1x` is `${1x}`. */
const REFERENCE = /\$(?:\$|\{([\p{L}\p{Nd}_]+)\}|([\p{L}\p{Nd}_]+))/gu;

const compiled = new LRUCache<string, RE2JS>({ max: 256, memoMethod: (source) => RE2JS.compile(source) });

function replaceAll(source: string, replacement: string, text: string): string {
  const pattern = compiled.memo(source);
  const matcher = pattern.matcher(text);
  const names = new Map<string, number>(Object.entries(pattern.namedGroups()));
  const expand = (_reference: string, braced?: string, bare?: string): string => {
    const name = braced ?? bare;
    if (name === undefined) return "$";
    const group = /^(0|[1-9]\d*)$/.test(name) ? Number(name) : (names.get(name) ?? Infinity);
    return group <= pattern.groupCount() ? (matcher.group(group) ?? "") : "";
  };
  let result = "";
  let copied = 0;
  for (let from = 0; from <= text.length && matcher.find(from); ) {
    const start = matcher.start();
    const end = matcher.end();
    // Go ignores an empty match that touches the match before it.
    if (end > copied || from === 0) {
      result = checkLength(result + text.slice(copied, start) + replacement.replace(REFERENCE, expand));
    }
    copied = end;
    from = Math.max(end, from + ((text.codePointAt(from) ?? 0) > 0xffff ? 2 : 1));
  }
  return result + text.slice(copied);
}

export const regexps: Functions = {
  regexMatch: define([string, string], (source, text) => compiled.memo(source).matcher(text).find()),
  regexReplaceAll: define([string, string, string], replaceAll),
};

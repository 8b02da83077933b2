import { escapeText } from "../../gateway/routing/spelling.js";
import type { Escaping } from "./edits.js";

/** What the functions here return for text that RFC 8259 does not allow. */
export const INVALID = -1;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const ESCAPE = /\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})/y;
const LITERAL = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

const isSpace = (code: number): boolean => code === 0x20 || code === 0x0a || code === 0x0d || code === 0x09;

export function skipSpace(text: string, at: number): number {
  while (isSpace(text.charCodeAt(at))) at++;
  return at;
}

function matchEnd(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex : INVALID;
}

/** Where the string that starts at `start` ends. A loop, since a regular expression's stack grows with the string. */
export function stringEnd(text: string, start: number): number {
  if (text.charCodeAt(start) !== QUOTE) return INVALID;
  for (let at = start + 1; at !== INVALID && at < text.length; ) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) return at + 1;
    if (code < 0x20) break;
    at = code === BACKSLASH ? escapeEnd(text, at) : at + 1;
  }
  return INVALID;
}

/** Where the escape sequence that starts at `start` ends. */
export const escapeEnd = (text: string, start: number): number => matchEnd(ESCAPE, text, start);

/** Where the number, `true`, `false` or `null` that starts at `start` ends. */
export const literalEnd = (text: string, start: number): number => matchEnd(LITERAL, text, start);

export const JSON_ESCAPING: Escaping = {
  pattern: /\\ud[89ab]..\\ud[c-f]..|\\u....|\\./gi,
  decode(sequence) {
    if (sequence === "\\/") return "/";
    const character: string = JSON.parse(`"${sequence}"`);
    // Documents are read a byte at a time, where é would pass for the byte E9.
    return character < "\x80" ? character : escapeText(character);
  },
  encode: (text) => JSON.stringify(text).slice(1, -1),
};

/** The style of PHP's `json_encode`. */
export const JSON_ESCAPING_SLASHES: Escaping = {
  ...JSON_ESCAPING,
  encode: (text) => JSON_ESCAPING.encode(text).replaceAll("/", "\\/"),
};

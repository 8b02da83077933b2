import { strayByte, toBytes } from "./bytes.js";
import { hex, isPrintable } from "./format/quote.js";

const HTML = new Map([
  ["\0", "\ufffd"],
  ['"', "&#34;"],
  ["'", "&#39;"],
  ["&", "&amp;"],
  ["<", "&lt;"],
  [">", "&gt;"],
]);

export function escapeHtml(text: string): string {
  return text.replace(/[\0"'&<>]/g, (character) => HTML.get(character) ?? character);
}

export function escapeJs(text: string): string {
  return text.replace(/[\\'"<>&=]|[^ -\x7f]/gu, (character) => {
    if ("\\'\"".includes(character)) return `\\${character}`;
    const code = character.codePointAt(0) ?? 0;
    const kept = code >= 0x80 && (isPrintable(character) || strayByte(code) !== undefined);
    return kept ? character : `\\u${hex(code, 4).toUpperCase()}`;
  });
}

export function escapeQuery(text: string): string {
  return toBytes(text)
    .toString("latin1")
    .replace(/[^\w.~-]/g, (byte) => (byte === " " ? "+" : `%${hex(byte.charCodeAt(0), 2).toUpperCase()}`));
}

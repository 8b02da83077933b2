import { escapeText } from "../../gateway/routing/spelling.js";
import type { Escaping } from "./edits.js";

/** The named references that escapers write for the characters of a URL. Others are left as they are. */
const NAMED = new Map(
  Object.entries({
    amp: "&",
    AMP: "&",
    apos: "'",
    colon: ":",
    equals: "=",
    gt: ">",
    lowbar: "_",
    lt: "<",
    num: "#",
    percnt: "%",
    period: ".",
    quest: "?",
    quot: '"',
    sol: "/",
  }),
);

export const HTML_ESCAPING: Escaping = {
  pattern: /&#\d+;?|&#x[0-9a-f]+;?|&[a-z]+;/gi,
  decode(reference) {
    if (reference[1] !== "#") return NAMED.get(reference.slice(1, -1)) ?? reference;
    const hex = reference[2] === "x" || reference[2] === "X";
    const code = Number.parseInt(reference.slice(hex ? 3 : 2), hex ? 16 : 10);
    if (code === 0 || code > 0x10ffff) return reference;
    return code < 0x80 ? String.fromCharCode(code) : escapeText(String.fromCodePoint(code));
  },
  /** Safe within either kind of quotes, and without any. */
  encode: (text) =>
    text.replace(/[&"'<>`\t\n\f\r ]/g, (character) =>
      character === "&" ? "&amp;" : `&#${character.charCodeAt(0)};`,
    ),
};

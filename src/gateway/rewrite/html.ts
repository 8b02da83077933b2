import { applyEdits, decodeAll, type Edit, respell } from "./edits.js";
import { HTML_ESCAPING } from "./html-references.js";
import type { LinkMap } from "./links.js";

// These follow the tokenizer of the HTML standard (13.2.5). `\s` will not do: it takes the byte A0 for a space.
const MARKUP = /<(?:\/?[a-z][^\t\n\f\r />]*|!--|!\[CDATA\[|[!?/])/gi;
const ATTRIBUTE = /[\t\n\f\r /]*(?:(>|$)|(.[^\t\n\f\r />=]*)([\t\n\f\r ]*=[\t\n\f\r ]*)?)/sy;
const UNQUOTED_END = /[\t\n\f\r >]/g;
const COMMENT_END = /--!?>/g;
const SCRIPT_MARK = /<!(?=--)|-->|<\/?script[\t\n\f\r />]/gi;
const LINK_ATTRIBUTE = /^(?:href|src|action)$/i;

/** Elements that hold text, not markup, and what ends each. */
const TEXT_END = new Map(
  ["iframe", "noembed", "noframes", "style", "textarea", "title", "xmp"].map((name) => [
    name,
    new RegExp(`</${name}[\\t\\n\\f\\r />]`, "gi"),
  ]),
);

/**
 * Maps the `href`, `src` and `action` attributes of a page given as latin1, which keeps the bytes of any
 * charset that extends ASCII. Undefined if nothing changes.
 */
export function rewriteHtml(text: string, map: LinkMap, syntax: "html" | "xml" = "html"): string | undefined {
  const edits: Edit[] = [];
  const visit = (start: number, end: number): void => {
    while (start < end && text.charCodeAt(start) <= 0x20) start++;
    while (start < end && text.charCodeAt(end - 1) <= 0x20) end--;
    const written = text.slice(start, end);
    const link = decodeAll(written, HTML_ESCAPING);
    const mapped = map(link) ?? link;
    if (mapped !== link) edits.push({ start, end, text: respell(written, link, mapped, HTML_ESCAPING) });
  };
  let inSvg = false;
  for (let at = 0, found = find(MARKUP, text, at); found; found = find(MARKUP, text, at)) {
    const opener = found[0].slice(1).toLowerCase();
    const xml = syntax === "xml" || inSvg;
    at = found.index + found[0].length;
    if (opener === "!--") at = commentEnd(text, at);
    else if (opener === "![cdata[" && xml) at = indexOrEnd(text, "]]>", at);
    else if (!/^\/?[a-z]/.test(opener)) at = indexOrEnd(text, ">", at);
    else {
      at = readAttributes(text, at, opener.startsWith("/") ? undefined : visit);
      const selfClosing = text[at - 2] === "/";
      if (opener === "svg" || opener === "/svg") inSvg = opener === "svg" && !selfClosing;
      if (!(xml && selfClosing)) at = skipText(text, at, opener);
    }
  }
  return applyEdits(text, edits);
}

function find(pattern: RegExp, text: string, from: number): RegExpExecArray | null {
  pattern.lastIndex = from;
  return pattern.exec(text);
}

function indexOrEnd(text: string, mark: string, from: number): number {
  const index = text.indexOf(mark, from);
  return index < 0 ? text.length : index;
}

function commentEnd(text: string, at: number): number {
  if (text.startsWith(">", at) || text.startsWith("->", at)) return at;
  return find(COMMENT_END, text, at)?.index ?? text.length;
}

/** Shows `visit` where each link's value is, and returns where the tag ends. */
function readAttributes(
  text: string,
  at: number,
  visit: ((start: number, end: number) => void) | undefined,
): number {
  for (;;) {
    const [whole = "", , name, equals] = find(ATTRIBUTE, text, at) ?? [];
    at += whole.length;
    if (name === undefined) return at;
    if (equals === undefined) continue;
    const quote = text[at];
    const quoted = quote === '"' || quote === "'";
    const start = quoted ? at + 1 : at;
    const end = quoted
      ? indexOrEnd(text, quote, start)
      : (find(UNQUOTED_END, text, start)?.index ?? text.length);
    if (end === text.length) return end;
    if (LINK_ATTRIBUTE.test(name)) visit?.(start, end);
    at = quoted ? end + 1 : end;
  }
}

/** Where markup goes on after the start tag of `element`. */
function skipText(text: string, at: number, element: string): number {
  if (element === "script") return scriptEnd(text, at);
  if (element === "plaintext") return text.length;
  const end = TEXT_END.get(element);
  return end ? (find(end, text, at)?.index ?? text.length) : at;
}

/** After `<!--`, a script may hold `<script>…</script>` without ending there. */
function scriptEnd(text: string, at: number): number {
  let state: "plain" | "commented" | "nested" = "plain";
  for (let found = find(SCRIPT_MARK, text, at); found; found = SCRIPT_MARK.exec(text)) {
    const [mark] = found;
    if (mark === "-->") state = "plain";
    else if (mark === "<!") state = state === "plain" ? "commented" : state;
    else if (mark[1] !== "/") state = state === "commented" ? "nested" : state;
    else if (state === "nested") state = "commented";
    else return found.index;
  }
  return text.length;
}

import { type Fields, trimBlanks } from "../../http/fields.js";

/** By name in lower case. A directive without an argument has the empty string. */
export type Directives = ReadonlyMap<string, string>;

const NO_DIRECTIVES: Directives = new Map();
const NO_CACHE: Directives = new Map([["no-cache", ""]]);

/** RFC 9111, 5.2. Of a repeated directive, the first counts (4.2.1). */
export function parseDirectives(text: string | undefined): Directives {
  if (text === undefined) return NO_DIRECTIVES;
  const directives = new Map<string, string>();
  for (const member of splitList(text)) {
    const equals = member.indexOf("=");
    const name = trimBlanks(equals < 0 ? member : member.slice(0, equals)).toLowerCase();
    const argument = equals < 0 ? "" : trimBlanks(member, equals + 1).replace(/^"(.*)"$/, "$1");
    if (!directives.has(name)) directives.set(name, argument);
  }
  return directives;
}

/** One pass, since clients choose the text. A quote that is never closed hides nothing behind it. */
function splitList(text: string): string[] {
  const members: string[] = [];
  let start = 0;
  let quoted = false;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') quoted = !quoted;
    else if (quoted && character === "\\") at++;
    else if (!quoted && character === ",") {
      members.push(text.slice(start, at));
      start = at + 1;
    }
  }
  const last = text.slice(start);
  return members.concat(quoted ? last.split(",") : last);
}

/** `Pragma` speaks only for clients that send no `Cache-Control` (RFC 9111, 5.4). */
export function requestDirectives(headers: Fields): Directives {
  const text = headers.get("cache-control");
  if (text !== undefined) return parseDirectives(text);
  return headers.has("pragma") && headers.tokens("pragma").includes("no-cache") ? NO_CACHE : NO_DIRECTIVES;
}

const TARGETED_MEMBER = /^[a-z*][a-z\d_.*-]*(?:=(?:\d{1,15}|\?1|"[^"]*"|[A-Za-z*][\w.*:/-]*))?$/;
const TAKES_SECONDS = /^(?:max-age|s-maxage|stale-while-revalidate|stale-if-error)(?:=|$)/;

/** `CDN-Cache-Control`, unless it is empty or no well-typed dictionary (RFC 9213, 2.1). */
export function targetedDirectives(headers: Fields): Directives | undefined {
  const text = headers.get("cdn-cache-control");
  if (!text) return undefined;
  const valid = splitList(text)
    .map((member) => trimBlanks(member))
    .every((member) => TARGETED_MEMBER.test(member) && (!TAKES_SECONDS.test(member) || /=\d+$/.test(member)));
  return valid ? parseDirectives(text) : undefined;
}

/** Delta-seconds (RFC 9111, 1.2.2) in milliseconds. What is no number counts as none at all (4.2.1). */
export function deltaMs(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) * 1000 : 0;
}

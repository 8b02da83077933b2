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

/**
 * Splits at commas outside quotes, in one pass since clients choose the text. After an unclosed quote, commas count
 * again.
 */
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

/** `Pragma` counts only if the request has no `Cache-Control` (RFC 9111, 5.4). */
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

/** Converts delta-seconds (RFC 9111, 1.2.2) to milliseconds. A text that is not a number counts as 0 (4.2.1). */
export function deltaMs(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) * 1000 : 0;
}

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const DAY = "(?:mon|tue|wed|thu|fri|sat|sun)";
const LONG_DAY = "(?:mon|tues|wednes|thurs|fri|satur|sun)day";
const MONTH = `(?<month>${MONTHS.join("|")})`;
const TIME = "(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)";

/** RFC 9110, 5.6.7. A cache matches them in any letter case (RFC 9111, 4.2). */
const FORMATS = [
  `${DAY}, (?<day>\\d\\d) ${MONTH} (?<year>\\d{4}) ${TIME} GMT`,
  `${LONG_DAY}, (?<day>\\d\\d)-${MONTH}-(?<year>\\d\\d) ${TIME} GMT`,
  `${DAY} ${MONTH} (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((format) => new RegExp(`^${format}$`, "i"));

/** Milliseconds since the epoch. `Date.parse` will not do: it finds a date even in "0". */
export function parseHttpDate(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  for (const format of FORMATS) {
    const parts = format.exec(text)?.groups;
    if (!parts) continue;
    const { day, month = "", year = "", hour, minute, second } = parts;
    const midnight = Date.UTC(fullYear(year), MONTHS.indexOf(month.toLowerCase()), Number(day));
    if (new Date(midnight).getUTCDate() !== Number(day)) return undefined;
    return midnight + ((Number(hour) * 60 + Number(minute)) * 60 + Number(second)) * 1000;
  }
  return undefined;
}

/** Two digits mean the latest such year that is at most 50 years ahead. */
function fullYear(digits: string): number {
  if (digits.length === 4) return Number(digits);
  const latest = new Date().getUTCFullYear() + 50;
  return latest - ((latest - Number(digits)) % 100);
}

/** Replaces the matches of an RE2 expression as Go's `Regexp.ReplaceAllString` does. */
import { compileRe2 } from "./regex.js";

/** Each search may read the rest of the text, so the work would otherwise grow with the square of its length. */
const MAX_MATCHES = 256;

/** A name is as long as it can be: `$1x` is the group `1x`. A `$` that fits none of these stands for itself. */
const REFERENCE = /\$(?:(\$)|\{([\p{L}\p{Nd}_]+)\}|([\p{L}\p{Nd}_]+))/gu;

/** A part of the result. */
export interface ReplacedPiece {
  readonly text: string;
  /** Where it stood in the input. Absent: it comes from the template. */
  readonly from?: number;
}

/** Gives no piece if nothing matches, and undefined if too much does. */
export type Replacer = (text: string) => ReplacedPiece[] | undefined;

/** Text, and the numbers of groups. A group that the expression lacks gives nothing. */
function parseTemplate(template: string, groupOf: (name: string) => number | undefined): (string | number)[] {
  const parts: (string | number)[] = [];
  let at = 0;
  for (const { 0: whole, 1: dollar, 2: braced, 3: bare, index } of template.matchAll(REFERENCE)) {
    parts.push(template.slice(at, index), dollar ?? groupOf(braced ?? bare ?? "") ?? "");
    at = index + whole.length;
  }
  return [...parts, template.slice(at)].filter((part) => part !== "");
}

/** Throws if `source` is no RE2 expression. */
export function compileReplacer(source: string, template: string): Replacer {
  const regex = compileRe2(source);
  const named = new Map(Object.entries(regex.namedGroups()));
  const parts = parseTemplate(template, (name) => {
    if (!/^(?:0|[1-9]\d*)$/.test(name)) return named.get(name);
    return Number(name) <= regex.groupCount() ? Number(name) : undefined;
  });

  return (text) => {
    const matcher = regex.matcher(text);
    const pieces: ReplacedPiece[] = [];
    const slice = (from: number, end?: number): ReplacedPiece =>
      from < 0 ? { text: "" } : { text: text.slice(from, end), from };
    let copied = 0;
    let matches = 0;
    while (matcher.find()) {
      if (++matches > MAX_MATCHES) return undefined;
      // Go passes over an empty match that directly follows another match.
      if (matches > 1 && matcher.end() === copied) continue;
      pieces.push(slice(copied, matcher.start()));
      for (const part of parts)
        pieces.push(
          typeof part === "string" ? { text: part } : slice(matcher.start(part), matcher.end(part)),
        );
      copied = matcher.end();
    }
    return matches === 0 ? [] : [...pieces, slice(copied)];
  };
}

export const joinPieces = (pieces: readonly ReplacedPiece[]): string =>
  pieces.map(({ text }) => text).join("");

/** Replaces `[start, end)` of a document. */
export interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** `edits` are in order and do not overlap. Undefined if there are none. */
export function applyEdits(document: string, edits: readonly Edit[]): string | undefined {
  if (edits.length === 0) return undefined;
  let result = "";
  let at = 0;
  for (const { start, end, text } of edits) {
    result += document.slice(at, start) + text;
    at = end;
  }
  return result + document.slice(at);
}

/** How a format writes the characters that it cannot hold as they are. */
export interface Escaping {
  /** Global, and without groups. */
  readonly pattern: RegExp;
  decode(sequence: string): string;
  encode(text: string): string;
}

export const decodeAll = (written: string, escaping: Escaping): string =>
  written.replace(escaping.pattern, escaping.decode);

/** Writes `mapped` in place of `link`. The end that they share keeps the spelling that it has in `written`. */
export function respell(written: string, link: string, mapped: string, escaping: Escaping): string {
  let shared = 0;
  while (shared < link.length && link.at(-1 - shared) === mapped.at(-1 - shared)) shared++;
  let linkAt = link.length - shared;
  // How far `written` is ahead of `link`.
  let ahead = 0;
  for (const { 0: sequence, index } of written === link ? [] : written.matchAll(escaping.pattern)) {
    if (index - ahead >= linkAt) break;
    const { length } = escaping.decode(sequence);
    linkAt = Math.max(linkAt, index - ahead + length);
    ahead += sequence.length - length;
  }
  const head = mapped.slice(0, mapped.length - (link.length - linkAt));
  return escaping.encode(head) + written.slice(linkAt + ahead);
}

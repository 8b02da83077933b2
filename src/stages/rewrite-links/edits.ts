import { escapeByte } from "../../gateway/routing/spelling.js";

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
  while (
    shared < link.length &&
    link.charCodeAt(link.length - 1 - shared) === mapped.charCodeAt(mapped.length - 1 - shared)
  )
    shared++;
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

/** Where something stands in a text, as `[start, end)`. */
export type Span = readonly [start: number, end: number];

/** Gives the edits that map the URLs in a value, such as that of an attribute or a header. */
export type UrlEditor = (value: string, map: (link: string) => string) => Edit[];

/** For what the gateway writes into a list or a style sheet, where these characters would end the URL. */
const DELIMITER_ESCAPING: Escaping = {
  pattern: /(?!)/g,
  decode: (sequence) => sequence,
  encode: (text) => text.replace(/["'(),;<>]/g, escapeByte),
};

/** The public form of a URL that stands among other text. Undefined if it stays as it is. */
export function mapEmbedded(link: string, map: (link: string) => string): string | undefined {
  const mapped = map(link);
  return mapped === link ? undefined : respell(link, link, mapped, DELIMITER_ESCAPING);
}

/** Makes an editor from a function that finds the URLs in a value, in order. */
export const editorOf =
  (findUrls: (value: string) => Iterable<Span>): UrlEditor =>
  (value, map) => {
    const edits: Edit[] = [];
    for (const [start, end] of findUrls(value)) {
      const text = mapEmbedded(value.slice(start, end), map);
      if (text !== undefined) edits.push({ start, end, text });
    }
    return edits;
  };

/** Carries edits that were made for `decoded` over to `written`, which spells the same text with escapes. */
export function respellEdits(
  edits: readonly Edit[],
  written: string,
  decoded: string,
  escaping: Escaping,
): Edit[] {
  const sequences = written === decoded ? [] : [...written.matchAll(escaping.pattern)];
  let next = 0;
  // How far `written` is ahead of `decoded`. Positions are asked for in rising order.
  let ahead = 0;
  const locate = (position: number): number => {
    for (let found = sequences[next]; found && found.index - ahead < position; found = sequences[++next]) {
      ahead += found[0].length - escaping.decode(found[0]).length;
    }
    return position + ahead;
  };
  return edits.map((edit) => {
    const start = locate(edit.start);
    const end = locate(edit.end);
    const link = decoded.slice(edit.start, edit.end);
    return { start, end, text: respell(written.slice(start, end), link, edit.text, escaping) };
  });
}

/**
 * Rewrites a JSON document that is all there, in one pass over its bytes and without a string for each link. It
 * takes only what is plain: valid JSON, with no escape in a name or a link and no link to remove. All else is left to
 * `JsonRewriter`, whose result is the same wherever both have one.
 */

import { Buffer } from "node:buffer";
import { readLatin1 } from "../../http/internals.js";
import { escapeEnd, INVALID } from "./json-tokens.js";
import type { Links } from "./links.js";

const code = (character: string): number => character.charCodeAt(0);
const QUOTE = code('"');
const BACKSLASH = code("\\");
const SLASH = code("/");
const DOT = code(".");
const PERCENT = code("%");
const COMMA = code(",");
const COLON = code(":");
const MINUS = code("-");
const ZERO = code("0");
const OPEN_OBJECT = code("{");
const OPEN_ARRAY = code("[");
/** From `{` to `}`, and from `[` to `]`. */
const TO_CLOSING = 2;
const HREF = Buffer.from('"href"');
const WORDS = ["true", "false", "null"].map((word) => Buffer.from(word));

/** In place of a position: the document is not plain. */
const NOT_PLAIN = -1;
/** From this length on, a call that copies is quicker than a loop. */
const LONG_RUN = 64;

/** Results are put together here. One that does not fit is not plain. */
const output = Buffer.allocUnsafeSlow(128 * 1024);
/** The byte that closes each open container. */
const closers = new Uint8Array(256);

/** Past the end it is 0, which JSON allows nowhere. */
const byteAt = (bytes: Buffer, at: number): number => (at < bytes.length ? (bytes[at] as number) : 0);

function skipSpace(bytes: Buffer, at: number): number {
  for (let byte = byteAt(bytes, at); byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09; ) {
    byte = byteAt(bytes, ++at);
  }
  return at;
}

function standsAt(expected: Buffer, bytes: Buffer, at: number): boolean {
  if (at + expected.length > bytes.length) return false;
  for (let index = 0; index < expected.length; index++)
    if (bytes[at + index] !== expected[index]) return false;
  return true;
}

/** The end of the string whose opening quote is at `at`. */
function stringEnd(bytes: Buffer, at: number, mayEscape: boolean): number {
  for (at++; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    if (byte === QUOTE) return at + 1;
    if (byte < 0x20) break;
    if (byte !== BACKSLASH) continue;
    const length = mayEscape ? escapeEnd(readLatin1(bytes, at, Math.min(at + 6, bytes.length)), 0) : INVALID;
    if (length === INVALID) break;
    at += length - 1;
  }
  return NOT_PLAIN;
}

/** The end of one digit or more. */
function digitsEnd(bytes: Buffer, start: number): number {
  let at = start;
  while (byteAt(bytes, at) >= ZERO && byteAt(bytes, at) <= ZERO + 9) at++;
  return at > start ? at : NOT_PLAIN;
}

/** The end of a number, `true`, `false` or `null` (RFC 8259, 3 and 6). */
function literalEnd(bytes: Buffer, at: number): number {
  if (byteAt(bytes, at) > ZERO + 9) {
    for (const word of WORDS) if (standsAt(word, bytes, at)) return at + word.length;
    return NOT_PLAIN;
  }
  if (byteAt(bytes, at) === MINUS) at++;
  at = byteAt(bytes, at) === ZERO ? at + 1 : digitsEnd(bytes, at);
  if (at !== NOT_PLAIN && byteAt(bytes, at) === DOT) at = digitsEnd(bytes, at + 1);
  if (at === NOT_PLAIN || (byteAt(bytes, at) | 0x20) !== code("e")) return at;
  const sign = byteAt(bytes, at + 1);
  return digitsEnd(bytes, sign === MINUS || sign === code("+") ? at + 2 : at + 1);
}

/** Whether a path has no segment that begins with a dot or an escape, and does not begin with two slashes. */
function isSimplePath(bytes: Buffer, start: number, end: number): boolean {
  if (bytes[start] !== SLASH || bytes[start + 1] === SLASH) return false;
  for (let at = start + 1; at < end; at++) {
    const byte = bytes[at];
    if ((byte === DOT || byte === PERCENT) && bytes[at - 1] === SLASH) return false;
  }
  return true;
}

class PlainJson {
  readonly #bytes: Buffer;
  readonly #links: Links;
  /** How much of `bytes` is in `output`, and how much of that is used. */
  #read = 0;
  #written = 0;
  /** The substitution that the links so far have shown to hold. */
  #from: Buffer | undefined;
  #to = HREF;

  constructor(bytes: Buffer, links: Links) {
    this.#bytes = bytes;
    this.#links = links;
  }

  rewrite(): Buffer | undefined {
    const bytes = this.#bytes;
    if (!this.#scan()) return undefined;
    if (this.#read === 0) return bytes;
    return this.#append(bytes, this.#read, bytes.length)
      ? Buffer.from(output.subarray(0, this.#written))
      : undefined;
  }

  /** Each round reads one value, with its name in an object, and then whatever closes after it. */
  #scan(): boolean {
    const bytes = this.#bytes;
    let depth = 0;
    for (let at = skipSpace(bytes, 0); ; at = skipSpace(bytes, at + 1)) {
      let isLink = false;
      if (depth > 0 && closers[depth - 1] === OPEN_OBJECT + TO_CLOSING) {
        isLink = standsAt(HREF, bytes, at);
        if (byteAt(bytes, at) !== QUOTE) return false;
        at = isLink ? at + HREF.length : stringEnd(bytes, at, false);
        if (at === NOT_PLAIN) return false;
        at = skipSpace(bytes, at);
        if (byteAt(bytes, at) !== COLON) return false;
        at = skipSpace(bytes, at + 1);
      }

      const first = byteAt(bytes, at);
      if (first === OPEN_OBJECT || first === OPEN_ARRAY) {
        if (depth === closers.length) return false;
        closers[depth++] = first + TO_CLOSING;
        if (byteAt(bytes, skipSpace(bytes, at + 1)) !== first + TO_CLOSING) continue;
        at++;
      } else if (first !== QUOTE) at = literalEnd(bytes, at);
      else at = isLink ? this.#mapLink(at + 1) : stringEnd(bytes, at, true);
      if (at === NOT_PLAIN) return false;

      at = skipSpace(bytes, at);
      for (; depth > 0 && byteAt(bytes, at) === closers[depth - 1]; depth--) at = skipSpace(bytes, at + 1);
      if (depth === 0) return at === bytes.length;
      if (byteAt(bytes, at) !== COMMA) return false;
    }
  }

  /** Maps the link that begins at `start`, and returns the end of its string. */
  #mapLink(start: number): number {
    const bytes = this.#bytes;
    const from = this.#from;
    const known = from && standsAt(from, bytes, start) ? from.length : 0;
    const end = stringEnd(bytes, start + known - 1, false);
    if (end === NOT_PLAIN) return end;
    if (known === from?.length && isSimplePath(bytes, start + known, end - 1)) {
      return this.#replace(start, start + known, this.#to) ? end : NOT_PLAIN;
    }
    const link = readLatin1(bytes, start, end - 1);
    const mapped = this.#links.map(link);
    if (mapped === null) return NOT_PLAIN;
    if (mapped === link) return end;
    if (!from) this.#learnFrom(link);
    return this.#replace(start, end - 1, Buffer.from(mapped, "latin1")) ? end : NOT_PLAIN;
  }

  #learnFrom(link: string): void {
    const substitution = this.#links.substitutionFor(link);
    if (!substitution) return;
    this.#from = Buffer.from(substitution.from, "latin1");
    this.#to = Buffer.from(substitution.to, "latin1");
  }

  #replace(start: number, end: number, text: Buffer): boolean {
    const fits = this.#append(this.#bytes, this.#read, start) && this.#append(text, 0, text.length);
    this.#read = end;
    return fits;
  }

  #append(bytes: Buffer, start: number, end: number): boolean {
    let written = this.#written;
    this.#written += end - start;
    if (this.#written > output.length) return false;
    if (end - start >= LONG_RUN) output.set(bytes.subarray(start, end), written);
    else for (let at = start; at < end; at++) output[written++] = bytes[at] as number;
    return true;
  }
}

/** Gives `bytes` itself if nothing changes, and undefined if the document is not plain. */
export const rewritePlainJson = (bytes: Buffer, links: Links): Buffer | undefined =>
  new PlainJson(bytes, links).rewrite();

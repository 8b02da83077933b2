import { MAX_DOCUMENT_BYTES } from "./document.js";
import { mayHold } from "./held-body.js";
import { JsonRewriter, mayHoldJsonLinks } from "./json.js";
import type { LinkMap } from "./links.js";
import type { Rewriter } from "./rewriter.js";

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const isOpening = (byte: number): boolean => byte === 0x7b || byte === 0x5b;
const isClosing = (byte: number): boolean => byte === 0x7d || byte === 0x5d;

/**
 * JSON of unknown length may be one document, or an endless series such as a Kubernetes watch. Passing on
 * each top-level object or array as it ends serves both. A value is held until then, so that it can pass untouched
 * if it is invalid or too large. When memory is short, it is passed on as it is rewritten.
 */
export class JsonFeed implements Rewriter {
  changed = false;
  readonly #map: LinkMap;
  /** Rewrites the value that is under way. */
  #value: JsonRewriter | undefined;
  #original: Buffer[] = [];
  #rewritten: Buffer[] = [];
  #originalBytes = 0;
  #rewrittenBytes = 0;
  #mode: "holding" | "streaming" | "untouched" = "holding";
  #depth = 0;
  #inString = false;
  #escaped = false;

  constructor(map: LinkMap) {
    this.#map = map;
  }

  get held(): number {
    return this.#originalBytes + this.#rewrittenBytes + (this.#value?.held ?? 0);
  }

  write(piece: Buffer, last: boolean): Buffer[] {
    const output: Buffer[] = [];
    for (let start = 0, end = 0; start < piece.length; start = end) {
      if (this.#mode === "untouched") end = piece.length;
      else end = this.#depth === 0 ? this.#nextValue(piece, start) : start;
      if (end > start) {
        output.push(piece.subarray(start, end));
      } else {
        end = this.#scan(piece, start);
        this.#take(piece.subarray(start, end), this.#depth === 0, output);
      }
    }
    if (last && this.#value) this.#take(piece.subarray(0, 0), true, output);
    return output;
  }

  #take(part: Buffer, ends: boolean, output: Buffer[]): void {
    if (ends && !this.#value && !mayHoldJsonLinks(part)) {
      output.push(part);
      return;
    }
    const value = this.#value ?? new JsonRewriter(this.#map);
    this.#value = ends ? undefined : value;
    this.#original.push(part);
    this.#originalBytes += part.length;
    for (const rewritten of value.write(part, ends)) {
      this.#rewritten.push(rewritten);
      if (rewritten !== part) this.#rewrittenBytes += rewritten.length;
    }
    if (this.#mode === "holding" && this.#originalBytes > MAX_DOCUMENT_BYTES) {
      this.#mode = "untouched";
      this.#value = undefined;
    } else if (this.#mode === "holding" && !ends) {
      if (mayHold(this.held)) return;
      this.#mode = "streaming";
    }
    const changed = this.#mode === "streaming" || (this.#mode === "holding" && value.changed);
    for (const chunk of changed ? this.#rewritten : this.#original) output.push(chunk);
    this.changed ||= changed;
    if (ends && this.#mode === "streaming") this.#mode = "holding";
    this.#original = [];
    this.#rewritten = [];
    this.#originalBytes = 0;
    this.#rewrittenBytes = 0;
  }

  /**
   * Text between two values is passed on separately. Otherwise its effect on the next value would depend on where the
   * chunks end.
   */
  #nextValue(chunk: Buffer, at: number): number {
    for (; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      if (!this.#takeQuoted(byte) && isOpening(byte)) break;
    }
    return at;
  }

  /** Reads to the end of a top-level value, or else of the chunk. */
  #scan(chunk: Buffer, start: number): number {
    for (let at = start; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      if (this.#takeQuoted(byte)) continue;
      if (isOpening(byte)) this.#depth++;
      else if (isClosing(byte) && --this.#depth === 0) return at + 1;
    }
    return chunk.length;
  }

  /** Follows strings, and tells whether the byte belongs to one. */
  #takeQuoted(byte: number): boolean {
    if (this.#escaped) this.#escaped = false;
    else if (byte === QUOTE) this.#inString = !this.#inString;
    else if (this.#inString) this.#escaped = byte === BACKSLASH;
    else return false;
    return true;
  }
}

import { type BodySink, BodyStream } from "../../http/body.js";
import type { Fields } from "../../http/fields.js";
import { MAX_DOCUMENT_BYTES } from "./document.js";
import { markChanged } from "./headers.js";

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const isOpening = (byte: number): boolean => byte === 0x7b || byte === 0x5b;
const isClosing = (byte: number): boolean => byte === 0x7d || byte === 0x5d;

/**
 * JSON of unknown length may be one document, or an endless series such as a Kubernetes watch. Passing on
 * each top-level object or array as it ends serves both.
 */
export function rewriteJsonFeed(
  body: BodyStream,
  rewrite: (value: Buffer) => Buffer | undefined,
): BodyStream {
  const output = new BodyStream(body);
  body.pipeTo(new JsonFeed(output, rewrite));
  return output;
}

class JsonFeed implements BodySink {
  readonly #output: BodyStream;
  readonly #rewrite: (value: Buffer) => Buffer | undefined;
  #held: Buffer[] = [];
  #heldBytes = 0;
  #depth = 0;
  #inString = false;
  #escaped = false;
  #changed = false;

  constructor(output: BodyStream, rewrite: (value: Buffer) => Buffer | undefined) {
    this.#output = output;
    this.#rewrite = rewrite;
  }

  write(chunk: Buffer): boolean {
    if (this.#heldBytes > MAX_DOCUMENT_BYTES) return this.#output.write(chunk);
    const ready: Buffer[] = [];
    for (let start = 0; start < chunk.length; ) {
      const opening = this.#depth === 0 ? this.#nextValue(chunk, start) : start;
      if (opening > start) {
        ready.push(chunk.subarray(start, opening));
        start = opening;
        continue;
      }
      const end = this.#scan(chunk, start);
      this.#held.push(chunk.subarray(start, end));
      this.#heldBytes += end - start;
      start = end;
      if (this.#heldBytes > MAX_DOCUMENT_BYTES) {
        return this.#output.write(Buffer.concat([...ready, ...this.#held.splice(0), chunk.subarray(end)]));
      }
      if (this.#depth === 0) ready.push(this.#release());
    }
    return this.#output.write(Buffer.concat(ready));
  }

  end(trailers: Fields | undefined): void {
    if (this.#changed && trailers) markChanged(trailers);
    this.#output.write(Buffer.concat(this.#held));
    this.#output.end(trailers);
  }

  abort(error: Error): void {
    this.#output.abort(error);
  }

  #release(): Buffer {
    const value = Buffer.concat(this.#held.splice(0));
    const changed = this.#rewrite(value);
    this.#heldBytes = 0;
    this.#changed ||= changed !== undefined;
    return changed ?? value;
  }

  /** What lies between values passes by itself, or its effect on the next would depend on where chunks end. */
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

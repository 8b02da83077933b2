import { readLatin1 } from "../internals.js";
import { ProtocolError } from "../protocol-error.js";

const CR = 0x0d;
const LF = 0x0a;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the bytes that it looks for
const NEVER_IN_A_HEAD = /[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]|[^\r]\n/;
const STRICT_END = /\r\n\r\n/;
const LENIENT_END = /\n\r?\n/;

const isLineBreak = (byte: number | undefined): boolean => byte === CR || byte === LF;

/**
 * Where the blank line begins that ends the head, if that and the line before it end in CRLF. Otherwise -1.
 * Any blank line is at least two bytes of CR and LF in a row, so looking at every second byte finds it.
 */
function plainHeadEnd(chunk: Buffer, start: number, stop: number): number {
  for (let at = start + 1; at < stop; at += 2) {
    if ((chunk[at] as number) > CR) continue;
    const lineEnd = chunk[at - 1] === LF && isLineBreak(chunk[at]) ? at - 1 : at;
    if (lineEnd + 1 >= stop || chunk[lineEnd] !== LF || !isLineBreak(chunk[lineEnd + 1])) continue;
    const isPlain = chunk[lineEnd - 1] === CR && chunk[lineEnd + 1] === CR && lineEnd + 2 < stop;
    return isPlain && chunk[lineEnd + 2] === LF ? lineEnd + 1 : -1;
  }
  return -1;
}

/** Finds the end of a message head in bytes that may be split anywhere. It keeps no reference to them. */
export class HeadReader {
  /** Where in the last chunk reading stopped. */
  offset = 0;
  readonly #limit: number;
  #partial = "";
  /** The end of `partial`, kept apart so that a head sent byte by byte still costs linear time. */
  #tail = "";
  #skipped = 0;
  readonly #lenient: boolean;

  /** `lenient` is for a backend's answers, whose lines may end in a bare LF. */
  constructor(limit: number, lenient = false) {
    this.#limit = limit;
    this.#lenient = lenient;
  }

  /** How many bytes of an unfinished head it holds. */
  get held(): number {
    return this.#partial.length;
  }

  /** Whether a head has begun and not ended. */
  get started(): boolean {
    return this.#partial !== "";
  }

  /** The head's lines, each with its line end, once the blank line has come. */
  read(chunk: Buffer, start: number): string | undefined {
    if (this.started) return this.#readPiece(chunk, start);
    // RFC 9112, 2.2: empty lines before a message are ignored.
    while (chunk[start] === CR || chunk[start] === LF) {
      if (++this.#skipped > 8) throw new ProtocolError("too many empty lines before the message");
      start++;
    }
    const end = plainHeadEnd(chunk, start, Math.min(chunk.length, start + this.#limit + 4));
    if (end < 0) return this.#readPiece(chunk, start);
    this.#skipped = 0;
    this.offset = end + 2;
    return readLatin1(chunk, start, end);
  }

  #readPiece(chunk: Buffer, start: number): string | undefined {
    const piece = chunk.toString("latin1", start, start + this.#limit + 4);
    const window = this.#tail + piece;
    const end = (this.#lenient ? LENIENT_END : STRICT_END).exec(window);
    const taken = end ? end.index + end[0].length - this.#tail.length : piece.length;
    const text = this.#partial + piece.slice(0, taken);
    this.offset = start + taken;

    if (text.length >= this.#limit + (end ? 5 : 4)) {
      if (text.lastIndexOf("\n", this.#limit) < 0) throw new ProtocolError("the first line is too long", 414);
      throw new ProtocolError(`the head is larger than ${this.#limit} bytes`, 431);
    }
    if (end) {
      this.#partial = this.#tail = "";
      this.#skipped = 0;
      return text.slice(0, text.endsWith("\r\n") ? -2 : -1);
    }
    // What can never become a head, such as a TLS handshake, is refused now and not at the timeout.
    if (!this.#lenient && NEVER_IN_A_HEAD.test(window))
      throw new ProtocolError("the head holds a control character or a bare LF");
    if (this.#lenient && this.#partial.length < 5 && !"HTTP/".startsWith(text.slice(0, 5)))
      throw new ProtocolError("the status line is malformed");
    this.#partial = text;
    this.#tail = window.slice(-3);
    return undefined;
  }
}

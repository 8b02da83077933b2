import type { Fields } from "../fields.js";
import type { Limits } from "../limits.js";
import { ProtocolError } from "../protocol-error.js";
import { FieldSection } from "./field-section.js";
import { repairTrailers } from "./response-repair.js";

/** A number of bytes, or how else the end of a body is found. */
export type Framing = number | "chunked" | "close";

const CR = 0x0d;
const LF = 0x0a;
const MAX_SIZE_LINE = 4096;
const TOKEN = "[!#$%&'*+.^_`|~0-9A-Za-z-]+";
const QUOTED = String.raw`"(?:[\t !\x23-\x5b\x5d-\x7e\x80-\xff]|\\[\t\x20-\x7e\x80-\xff])*"`;
const BLANKS = "[ \t]*";
const EXTENSION = `${BLANKS};${BLANKS}${TOKEN}(?:${BLANKS}=${BLANKS}(?:${TOKEN}|${QUOTED}))?`;
/** RFC 9112, 7.1. Thirteen hex digits still count exactly. */
const SIZE_LINE = new RegExp(`^0{0,16}([0-9A-Fa-f]{1,13})(?:${EXTENSION})*\r\n$`);
/** Extensions are dropped, so a backend's need not be well formed. */
const LENIENT_SIZE_LINE = /^0{0,16}([0-9A-Fa-f]{1,13})(?:[ \t;][^\0\r\n]*)?\r?\n$/;

/** Takes the framing off a body whose bytes may be split anywhere. */
export class BodyDecoder {
  /** Of the body, or of the current chunk. */
  #remaining: number;
  trailers: Fields | undefined;
  readonly framing: Framing;
  readonly #limits: Limits;
  #state: "data" | "size" | "data-end" | "trailers" | "done";
  #line = "";
  #trailerLines = "";
  readonly #lenient: boolean;

  /** `lenient` is for a backend's answers, whose lines may end in a bare LF. */
  constructor(framing: Framing, limits: Limits, lenient = false) {
    this.#lenient = lenient;
    this.framing = framing;
    this.#limits = limits;
    this.#remaining = typeof framing === "number" ? framing : Number.POSITIVE_INFINITY;
    this.#state = framing === "chunked" ? "size" : framing === 0 ? "done" : "data";
  }

  get done(): boolean {
    return this.#state === "done";
  }

  /** Adds views of the content in `chunk` to `pieces`, and returns where it stopped reading. */
  decode(chunk: Buffer, offset: number, pieces: Buffer[]): number {
    while (offset < chunk.length && this.#state !== "done") {
      if (this.#state === "data") offset = this.#readData(chunk, offset, pieces);
      else offset = this.#readPlainLine(chunk, offset) ?? this.#readLine(chunk, offset);
    }
    return offset;
  }

  #readData(chunk: Buffer, offset: number, pieces: Buffer[]): number {
    const end = Math.min(chunk.length, offset + this.#remaining);
    pieces.push(chunk.subarray(offset, end));
    this.#remaining -= end - offset;
    if (this.#remaining === 0) this.#state = this.framing === "chunked" ? "data-end" : "done";
    return end;
  }

  /** Reads the end of a chunk, or a size with no extension, without making a string. Leaves any other line. */
  #readPlainLine(chunk: Buffer, offset: number): number | undefined {
    if (this.#line !== "" || this.#state === "trailers") return undefined;
    let end = offset;
    let size = 0;
    for (; this.#state === "size" && end < offset + 8; end++) {
      const digit = hexValue(chunk[end] ?? 0);
      if (digit < 0) break;
      size = size * 16 + digit;
    }
    if (chunk[end] !== CR || chunk[end + 1] !== LF) return undefined;
    if (this.#state === "data-end") this.#state = "size";
    else if (end > offset) this.#beginChunk(size);
    else return undefined;
    return end + 2;
  }

  #beginChunk(size: number): void {
    this.#remaining = size;
    this.#state = size === 0 ? "trailers" : "data";
  }

  #readLine(chunk: Buffer, offset: number): number {
    const lineFeed = chunk.indexOf(LF, offset);
    const end = lineFeed < 0 ? chunk.length : lineFeed + 1;
    this.#checkLineLength(this.#line.length + end - offset);
    const line = this.#line + chunk.toString("latin1", offset, end);
    this.#line = lineFeed < 0 ? line : "";
    if (lineFeed >= 0) this.#takeLine(line);
    return end;
  }

  #checkLineLength(length: number): void {
    if (this.#state === "data-end" && length > 2) throw new ProtocolError("a chunk is longer than its size");
    if (this.#state === "size" && length > MAX_SIZE_LINE)
      throw new ProtocolError("a chunk's size line is too long");
    if (this.#state === "trailers" && this.#trailerLines.length + length > this.#limits.headSize) {
      throw new ProtocolError(`the trailers are larger than ${this.#limits.headSize} bytes`, 431);
    }
  }

  #takeLine(line: string): void {
    if (!this.#lenient && !line.endsWith("\r\n"))
      throw new ProtocolError("a line in a chunked body ends in a bare LF");
    const empty = line === "\r\n" || line === "\n";
    if (this.#state === "data-end") {
      if (!empty) throw new ProtocolError("a chunk is longer than its size");
      this.#state = "size";
    } else if (this.#state === "size") {
      const digits = (this.#lenient ? LENIENT_SIZE_LINE : SIZE_LINE).exec(line)?.[1];
      if (digits === undefined) throw new ProtocolError("a chunk's size is malformed");
      this.#beginChunk(Number.parseInt(digits, 16));
    } else if (!empty) {
      this.#trailerLines += line;
    } else {
      this.#readTrailers();
      this.#state = "done";
    }
  }

  #readTrailers(): void {
    if (this.#trailerLines === "") return;
    const lines = this.#lenient ? repairTrailers(this.#trailerLines) : this.#trailerLines;
    const section = new FieldSection(lines, 0, this.#limits.fieldCount);
    // RFC 9110, 6.5.1. llhttp would obey a `Connection` here, where others ignore it.
    const misplaced = (section.contentLength ?? section.transferEncoding ?? section.connection) !== undefined;
    if (misplaced && !this.#lenient) {
      throw new ProtocolError("a trailer field concerns framing or the connection");
    }
    if (section.headers.lines.length > 0) this.trailers = section.headers;
  }
}

/** The value of a hexadecimal digit, or -1 for any other byte. */
function hexValue(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const letter = byte | 0x20;
  return letter >= 0x61 && letter <= 0x66 ? letter - 0x57 : -1;
}

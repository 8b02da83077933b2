import type { Fields } from "../fields.js";
import type { Limits } from "../limits.js";
import { ProtocolError } from "../protocol-error.js";
import { FieldSection } from "./field-section.js";

/** A number of bytes, or how else the end of a body is found. */
export type Framing = number | "chunked" | "close";

const LF = 0x0a;
const MAX_SIZE_LINE = 4096;
const TOKEN = "[!#$%&'*+.^_`|~0-9A-Za-z-]+";
const QUOTED = String.raw`"(?:[\t !\x23-\x5b\x5d-\x7e\x80-\xff]|\\[\t\x20-\x7e\x80-\xff])*"`;
/** RFC 9112, 7.1, without the whitespace that it calls bad. Thirteen hex digits still count exactly. */
const SIZE_LINE = new RegExp(`^0{0,16}([0-9A-Fa-f]{1,13})(?:;${TOKEN}(?:=(?:${TOKEN}|${QUOTED}))?)*\r\n$`);

/** Takes the framing off a body whose bytes may be split anywhere. */
export class BodyDecoder {
  /** Of the body, or of the current chunk. */
  private remaining: number;
  trailers: Fields | undefined;
  readonly framing: Framing;
  private readonly limits: Limits;
  private state: "data" | "size" | "data-end" | "trailers" | "done";
  private line = "";
  private trailerLines = "";

  constructor(framing: Framing, limits: Limits) {
    this.framing = framing;
    this.limits = limits;
    this.remaining = typeof framing === "number" ? framing : Number.POSITIVE_INFINITY;
    this.state = framing === "chunked" ? "size" : framing === 0 ? "done" : "data";
  }

  get done(): boolean {
    return this.state === "done";
  }

  /** Adds views of the content in `chunk` to `pieces`, and returns where it stopped reading. */
  decode(chunk: Buffer, offset: number, pieces: Buffer[]): number {
    while (offset < chunk.length && this.state !== "done") {
      offset = this.state === "data" ? this.readData(chunk, offset, pieces) : this.readLine(chunk, offset);
    }
    return offset;
  }

  private readData(chunk: Buffer, offset: number, pieces: Buffer[]): number {
    const end = Math.min(chunk.length, offset + this.remaining);
    pieces.push(chunk.subarray(offset, end));
    this.remaining -= end - offset;
    if (this.remaining === 0) this.state = this.framing === "chunked" ? "data-end" : "done";
    return end;
  }

  private readLine(chunk: Buffer, offset: number): number {
    const lineFeed = chunk.indexOf(LF, offset);
    const end = lineFeed < 0 ? chunk.length : lineFeed + 1;
    this.checkLineLength(this.line.length + end - offset);
    const line = this.line + chunk.toString("latin1", offset, end);
    this.line = lineFeed < 0 ? line : "";
    if (lineFeed >= 0) this.takeLine(line);
    return end;
  }

  private checkLineLength(length: number): void {
    if (this.state === "data-end" && length > 2) throw new ProtocolError("a chunk is longer than its size");
    if (this.state === "size" && length > MAX_SIZE_LINE)
      throw new ProtocolError("a chunk's size line is too long");
    if (this.state === "trailers" && this.trailerLines.length + length > this.limits.headSize) {
      throw new ProtocolError(`the trailers are larger than ${this.limits.headSize} bytes`, 431);
    }
  }

  private takeLine(line: string): void {
    if (!line.endsWith("\r\n")) throw new ProtocolError("a line in a chunked body ends in a bare LF");
    if (this.state === "data-end") {
      this.state = "size";
    } else if (this.state === "size") {
      const digits = SIZE_LINE.exec(line)?.[1];
      if (digits === undefined) throw new ProtocolError("a chunk's size is malformed");
      this.remaining = Number.parseInt(digits, 16);
      this.state = this.remaining === 0 ? "trailers" : "data";
    } else if (line !== "\r\n") {
      this.trailerLines += line;
    } else {
      this.readTrailers();
      this.state = "done";
    }
  }

  private readTrailers(): void {
    if (this.trailerLines === "") return;
    const { headers, hop } = new FieldSection(this.trailerLines, 0, this.limits.fieldCount);
    // RFC 9110, 6.5.1. llhttp would obey a `Connection` here, where others ignore it.
    if (headers.has("content-length") || hop.has("transfer-encoding") || hop.has("connection")) {
      throw new ProtocolError("a trailer field concerns framing or the connection");
    }
    if (headers.lines.length > 0) this.trailers = headers;
  }
}

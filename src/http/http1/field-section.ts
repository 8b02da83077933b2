import { fieldNameAt, isHopByHop } from "../field-names.js";
import { Field, Fields, listMembers, trimBlanks } from "../fields.js";
import { ProtocolError } from "../protocol-error.js";

/** It leaves no room for a bare CR or LF, a NUL or another control character. */
const VALUE = /[\t\x20-\x7e\x80-\xff]*\r\n/y;
const SPACE = 0x20;
const MAX_LENGTH_DIGITS = 15;

const NO_OPTIONS: readonly string[] = [];
const KEEP_ALIVE: readonly string[] = ["keep-alive"];

const malformed = (): ProtocolError => new ProtocolError("a header line is malformed");

/** Where the value that begins at `at` ends with a CRLF. */
function valueEnd(text: string, at: number): number {
  VALUE.lastIndex = at;
  if (!VALUE.test(text)) throw malformed();
  return VALUE.lastIndex - 2;
}

/** RFC 9112 allows a tab after a value, but llhttp then reads `chunked` as another coding, and a length as bad. */
function checkPadding(key: string, padded: string): void {
  if ((key === "content-length" || key === "transfer-encoding") && padded.trimStart().includes("\t")) {
    throw new ProtocolError("a tab follows Content-Length or Transfer-Encoding");
  }
}

/** Repeated lines read as one list (RFC 9110, 5.3). */
const joined = (earlier: string | undefined, value: string): string =>
  earlier === undefined ? value : `${earlier}, ${value}`;

function parseLength(text: string): number {
  let length = text === "" || text.length > MAX_LENGTH_DIGITS ? Number.NaN : 0;
  for (let at = 0; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    length = digit >= 0 && digit <= 9 ? length * 10 + digit : Number.NaN;
  }
  if (Number.isNaN(length)) throw new ProtocolError("Content-Length is not one number");
  return length;
}

/**
 * The fields of a head, read in one pass (RFC 9112, 5). Those for the next recipient go into `headers`. Of those
 * that concern this hop, only the values are kept.
 */
export class FieldSection {
  readonly headers = new Fields();
  host: string | undefined;
  /** Noted apart, so that naming it in `Connection` cannot change where the message ends. */
  contentLength: string | undefined;
  transferEncoding: string | undefined;
  connection: string | undefined;
  keepAlive: string | undefined;
  #upgrade: string | undefined;
  /** What `Connection` lists. */
  #options = NO_OPTIONS;

  /** `text` from `start` on is field lines, each with its CRLF, and has one character for each byte. */
  constructor(text: string, start: number, maxCount: number) {
    for (let count = 1; start < text.length; count++) {
      if (count > maxCount) throw new ProtocolError(`there are more than ${maxCount} header fields`, 431);
      start = this.#readLine(text, start);
    }
    if (this.connection !== undefined) this.#readOptions(this.connection);
  }

  /** RFC 9112, 9.3. */
  keepsAlive(version: "1.0" | "1.1"): boolean {
    const options = this.#options;
    if (options === KEEP_ALIVE) return true;
    if (options === NO_OPTIONS) return version === "1.1";
    return !options.includes("close") && (version === "1.1" || options.includes("keep-alive"));
  }

  get upgradesToWebSocket(): boolean {
    const upgrade = this.#upgrade;
    return (
      upgrade !== undefined && this.#options.includes("upgrade") && listMembers(upgrade).includes("websocket")
    );
  }

  /** RFC 9112, 6.3, refusing every case in which two parsers could choose differently. */
  framing(version: "1.0" | "1.1"): number | "chunked" | undefined {
    const coding = this.transferEncoding?.toLowerCase();
    const length = this.contentLength;
    if (coding === undefined) return length === undefined ? undefined : parseLength(length);
    if (length !== undefined) throw new ProtocolError("there are both Content-Length and Transfer-Encoding");
    if (version === "1.0") throw new ProtocolError("HTTP/1.0 has no Transfer-Encoding");
    if (coding !== "chunked") throw new ProtocolError("the only transfer coding understood is chunked");
    return "chunked";
  }

  /** Returns where the next line begins. A name is a token, so a folded line or a space before the colon fails. */
  #readLine(text: string, start: number): number {
    const colon = text.indexOf(":", start);
    const name = fieldNameAt(text, start, colon);
    if (!name) throw malformed();
    const end = valueEnd(text, colon + 1);
    const isPlain =
      text.charCodeAt(colon + 1) === SPACE &&
      text.charCodeAt(colon + 2) > SPACE &&
      text.charCodeAt(end - 1) > SPACE;
    if (!isPlain) checkPadding(name.key, text.slice(colon + 1, end));
    const value = isPlain ? text.slice(colon + 2, end) : trimBlanks(text, colon + 1, end);

    if (name.forTransport) this.#note(name.key, value);
    else
      this.headers.lines.push(
        isPlain ? new Field(name, value, text, start, end + 2) : new Field(name, value),
      );
    if (name.key === "content-length") this.contentLength = joined(this.contentLength, value);
    return end + 2;
  }

  #note(key: string, value: string): void {
    if (key === "host") this.host = joined(this.host, value);
    else if (key === "connection") this.connection = joined(this.connection, value);
    else if (key === "transfer-encoding") this.transferEncoding = joined(this.transferEncoding, value);
    else if (key === "keep-alive") this.keepAlive = joined(this.keepAlive, value);
    else if (key === "upgrade") this.#upgrade = joined(this.#upgrade, value);
  }

  /** RFC 9110, 7.6.1: the fields that `Connection` names concern this hop too. */
  #readOptions(connection: string): void {
    this.#options = connection === "keep-alive" ? KEEP_ALIVE : listMembers(connection);
    if (
      this.#options === KEEP_ALIVE ||
      this.#options.every((option) => option === "close" || isHopByHop(option))
    )
      return;
    const named = new Set(this.#options);
    this.headers.deleteWhere((line) => named.has(line.key));
  }
}

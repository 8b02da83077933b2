import { type Field, Fields, trimBlanks } from "../fields.js";
import { ProtocolError } from "../protocol-error.js";
import { isHopByHop } from "../semantics.js";

/**
 * RFC 9112, 5, in one pass of the regular expression engine. It leaves no room for a space before the colon,
 * a folded line, a bare CR or LF, or a NUL.
 */
const FIELD_LINES = /(?:[!#$%&'*+.^_`|~0-9A-Za-z-]+:[\t\x20-\x7e\x80-\xff]*\r\n)*$/y;
const DIGITS = /^\d{1,15}$/;

/** RFC 9112 allows a tab after a value, but llhttp then reads `chunked` as another coding, and a length as bad. */
function checkPadding(key: string, padded: string): void {
  if ((key === "content-length" || key === "transfer-encoding") && padded.trimStart().includes("\t")) {
    throw new ProtocolError("a tab follows Content-Length or Transfer-Encoding");
  }
}

/** The fields of a head, parted into those for the next recipient and those that concern this hop. */
export class FieldSection {
  readonly headers = new Fields();
  readonly hop = new Fields();
  /** The options that `Connection` lists. */
  readonly connection: string[];
  readonly #contentLength: string | undefined;

  /** `text` from `start` on is field lines, each with its CRLF. */
  constructor(text: string, start: number, maxCount: number) {
    FIELD_LINES.lastIndex = start;
    if (!FIELD_LINES.test(text)) throw new ProtocolError("a header line is malformed");

    for (let count = 1; start < text.length; count++) {
      if (count > maxCount) throw new ProtocolError(`there are more than ${maxCount} header fields`, 431);
      const colon = text.indexOf(":", start);
      const end = text.indexOf("\r", colon);
      const name = text.slice(start, colon);
      const line: Field = { key: name.toLowerCase(), name, value: trimBlanks(text, colon + 1, end) };
      if (text.charCodeAt(end - 1) <= 0x20) checkPadding(line.key, text.slice(colon + 1, end));
      (isHopByHop(line.key) || line.key === "host" ? this.hop : this.headers).lines.push(line);
      start = end + 2;
    }

    // Read first, so that naming it in `Connection` cannot change where the message ends.
    this.#contentLength = this.headers.get("content-length");
    this.connection = this.hop.tokens("connection");
    if (this.connection.some((option) => option !== "close" && !isHopByHop(option))) {
      const named = new Set(this.connection);
      this.headers.deleteWhere((line) => named.has(line.key));
    }
  }

  /** RFC 9112, 9.3. */
  keepsAlive(version: "1.0" | "1.1"): boolean {
    return (
      !this.connection.includes("close") && (version === "1.1" || this.connection.includes("keep-alive"))
    );
  }

  get upgradesToWebSocket(): boolean {
    return this.connection.includes("upgrade") && this.hop.tokens("upgrade").includes("websocket");
  }

  /** RFC 9112, 6.3, refusing every case in which two parsers could choose differently. */
  framing(version: "1.0" | "1.1"): number | "chunked" | undefined {
    const coding = this.hop.get("transfer-encoding")?.toLowerCase();
    const length = this.#contentLength;
    if (coding === undefined) {
      if (length === undefined) return undefined;
      if (!DIGITS.test(length)) throw new ProtocolError("Content-Length is not one number");
      return Number(length);
    }
    if (length !== undefined) throw new ProtocolError("there are both Content-Length and Transfer-Encoding");
    if (version === "1.0") throw new ProtocolError("HTTP/1.0 has no Transfer-Encoding");
    if (coding !== "chunked") throw new ProtocolError("the only transfer coding understood is chunked");
    return "chunked";
  }
}

import { fieldName } from "../field-names.js";
import { Field, Fields, isFieldValue, trimBlanks } from "../fields.js";
import { takeExpectation } from "../http1/request-head.js";
import type { Limits } from "../limits.js";
import { ProtocolError } from "../protocol-error.js";
import { checkAuthority } from "../semantics.js";

/** As strict as an HTTP/1.1 request line, since that is what they may become. */
const METHOD = /^[A-Z][A-Z0-9_-]*$/;
const PATH = /^\/[\x21\x22\x24-\x7e\x80-\xff]*$/;
const DIGITS = /^\d{1,15}$/;

export interface Http2RequestHead {
  readonly method: string;
  readonly target: string;
  readonly host: string;
  readonly headers: Fields;
  readonly length: number | undefined;
  readonly expectsContinue: boolean;
  /** Of the head itself, as it would be in HTTP/1.1. */
  readonly size: number;
}

/** `raw` holds names and values in turn, as they came. */
export function parseRequestHead(raw: readonly string[], limits: Limits): Http2RequestHead {
  const { headers, hop, size } = readSection(raw, limits);
  const method = hop.get(":method") ?? "";
  const target = hop.get(":path") ?? "";
  if (method === "CONNECT") throw new ProtocolError("CONNECT is not forwarded", 405);
  if (!METHOD.test(method)) throw new ProtocolError("the method is malformed");
  if (!PATH.test(target) && !(target === "*" && method === "OPTIONS"))
    throw new ProtocolError("the path is malformed");
  if (!/^https?$/i.test(hop.get(":scheme") ?? "")) throw new ProtocolError("the scheme is not HTTP");

  const length = headers.get("content-length");
  if (length !== undefined && !DIGITS.test(length))
    throw new ProtocolError("Content-Length is not one number");
  // RFC 9113, 8.2.3.
  const crumbs = headers.all("cookie");
  if (crumbs.length > 1) headers.set("cookie", crumbs.join("; "));
  return {
    method,
    target,
    host: readHost(hop),
    headers,
    length: length === undefined ? undefined : Number(length),
    expectsContinue: takeExpectation(headers),
    size,
  };
}

/** RFC 9113, 8.3.1. Two `Host` fields read as one with a comma, which is no valid host. */
function readHost(hop: Fields): string {
  const host = hop.get("host");
  const authority = hop.get(":authority") ?? host;
  if (authority === undefined) throw new ProtocolError("the authority is missing");
  if (host !== undefined && host.toLowerCase() !== authority.toLowerCase())
    throw new ProtocolError("Host differs from :authority");
  return checkAuthority(authority);
}

/** Parts the fields for the next recipient from those that concern this hop, pseudo-fields among them. */
function readSection(raw: readonly string[], limits: Limits): { headers: Fields; hop: Fields; size: number } {
  const headers = new Fields();
  const hop = new Fields();
  let size = 0;
  let count = 0;
  for (let index = 0; index < raw.length; index += 2) {
    const key = raw[index] as string;
    const pseudo = key[0] === ":";
    const name = pseudo ? { key, name: key, forTransport: true } : fieldName(key);
    const value = trimBlanks(raw[index + 1] as string);
    if (!name || !isFieldValue(value)) throw new ProtocolError("a header field is malformed");
    // Measured as the line that it would be in HTTP/1.1.
    size += key.length + value.length + 4;
    if (size > limits.headSize)
      throw new ProtocolError(`the head is larger than ${limits.headSize} bytes`, 431);
    if (!pseudo && ++count > limits.fieldCount)
      throw new ProtocolError(`there are more than ${limits.fieldCount} header fields`, 431);
    (name.forTransport ? hop : headers).lines.push(new Field(name, value));
  }
  return { headers, hop, size };
}

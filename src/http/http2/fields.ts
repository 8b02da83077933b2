import type { OutgoingHttpHeaders } from "node:http2";
import { fieldName, isHopByHop } from "../field-names.js";
import { Field, Fields, isFieldValue, trimBlanks } from "../fields.js";

/** `node:http2` throws on a second line of these, so their lines are joined (RFC 9110, 5.3). */
const ONE_LINE = new Set(
  `access-control-allow-credentials access-control-max-age access-control-request-method age authorization
  content-encoding content-language content-location content-md5 content-range content-type date dnt etag expires
  from if-match if-modified-since if-none-match if-range if-unmodified-since last-modified location max-forwards
  range referer retry-after tk upgrade-insecure-requests user-agent x-content-type-options`.split(/\s+/),
);

const staysOnThisHop = (key: string): boolean =>
  isHopByHop(key) || key === "host" || key === "http2-settings";

/**
 * Headers or trailers from the flat list of names and values that `node:http2` passes as its events' last argument.
 * Pseudo-headers, `host` and hop-by-hop fields are left out.
 */
export function fieldsOf(raw: readonly string[]): Fields {
  const lines: Field[] = [];
  let cookieAt = -1;
  for (let index = 0; index + 1 < raw.length; index += 2) {
    const name = fieldName(raw[index] as string);
    const value = raw[index + 1] as string;
    // These lines may be written to HTTP/1.1 as they are, so nghttp2's own checks are not taken on trust.
    if (!name || !isFieldValue(value) || staysOnThisHop(name.key)) continue;
    if (name.key === "cookie" && cookieAt >= 0) {
      // RFC 9113, 8.2.3.
      lines[cookieAt] = new Field(name, `${lines[cookieAt]?.value}; ${value}`);
      continue;
    }
    if (name.key === "cookie") cookieAt = lines.length;
    lines.push(new Field(name, value));
  }
  return new Fields(lines);
}

/** Headers or trailers to send. The caller adds the pseudo-headers, and `content-length` from the body. */
export function headersOf(fields: Fields): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (const line of fields.lines) {
    const { key } = line;
    if (key === "content-length" || staysOnThisHop(key)) continue;
    // RFC 9113, 8.2.1: a blank at either end makes the message malformed.
    const value = trimBlanks(line.value);
    const earlier = headers[key];
    if (earlier === undefined) headers[key] = value;
    else if (typeof earlier !== "string") earlier.push(value);
    else headers[key] = ONE_LINE.has(key) ? `${earlier}, ${value}` : [earlier, value];
  }
  return headers;
}

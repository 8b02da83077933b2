import { standsAt } from "../field-names.js";
import type { Fields } from "../fields.js";
import { ProtocolError } from "../protocol-error.js";
import { checkAuthority } from "../semantics.js";
import { FieldSection } from "./field-section.js";

/** Servers differ on whether `head` means HEAD, and on where a target with a `#` ends; neither gets in. */
const REQUEST_LINE = /[A-Z][A-Z0-9_-]* [\x21\x22\x24-\x7e\x80-\xff]+ HTTP\/\d\.\d\r\n/y;
/** What follows the target. */
const LINE_END_LENGTH = " HTTP/1.1\r\n".length;
const ABSOLUTE_FORM = /^https?:\/\/([^/?]*)(.*)$/is;

export interface RequestHead {
  readonly method: string;
  readonly target: string;
  readonly version: "1.0" | "1.1";
  readonly host: string;
  readonly headers: Fields;
  readonly framing: number | "chunked";
  readonly keepAlive: boolean;
  readonly websocket: boolean;
  readonly expectsContinue: boolean;
}

export function parseRequestHead(text: string, maxFields: number): RequestHead {
  REQUEST_LINE.lastIndex = 0;
  if (!REQUEST_LINE.test(text)) throw new ProtocolError("the request line is malformed");
  const fieldsAt = REQUEST_LINE.lastIndex;
  const targetEnd = fieldsAt - LINE_END_LENGTH;
  const method = readMethod(text);
  let target = text.slice(method.length + 1, targetEnd);
  const version = readVersion(text, targetEnd + " HTTP/".length);
  if (method === "CONNECT") throw new ProtocolError("CONNECT is not forwarded", 405);

  const section = new FieldSection(text, fieldsAt, maxFields);
  const framing = section.framing(version) ?? 0;
  let host = readHost(section, version);

  if (target[0] !== "/" && !(target === "*" && method === "OPTIONS")) {
    // RFC 9112, 3.2.2: an absolute target overrides `Host`.
    const [, authority, rest = ""] = ABSOLUTE_FORM.exec(target) ?? [];
    if (authority === undefined) throw new ProtocolError("the target is neither a path nor an HTTP URL");
    host = checkAuthority(authority);
    target = rest[0] === "/" ? rest : `/${rest}`;
  }

  return {
    method,
    target,
    version,
    host,
    headers: section.headers,
    framing,
    keepAlive: section.keepsAlive(version),
    websocket: method === "GET" && version === "1.1" && framing === 0 && section.upgradesToWebSocket,
    expectsContinue: takeExpectation(section.headers) && version === "1.1" && framing !== 0,
  };
}

/** The usual ones are given as constants, which later comparisons tell by their address. */
function readMethod(text: string): string {
  if (standsAt("GET ", text, 0)) return "GET";
  return standsAt("POST ", text, 0) ? "POST" : text.slice(0, text.indexOf(" "));
}

function readVersion(text: string, at: number): "1.0" | "1.1" {
  if (standsAt("1.1", text, at)) return "1.1";
  if (standsAt("1.0", text, at)) return "1.0";
  throw new ProtocolError("this port speaks HTTP/1.1 and 1.0", 505);
}

/** RFC 9112, 3.2. Two `Host` lines read as one with a comma, which is no valid host. */
function readHost(section: FieldSection, version: string): string {
  const host = section.host;
  if (host !== undefined) return checkAuthority(host);
  if (version === "1.1") throw new ProtocolError("the Host header is missing");
  return "";
}

/** RFC 9110, 10.1.1. */
export function takeExpectation(headers: Fields): boolean {
  const expectation = headers.get("expect");
  if (expectation === undefined) return false;
  // An empty list is valid, and expects nothing.
  if (expectation !== "" && expectation.toLowerCase() !== "100-continue") {
    throw new ProtocolError("the only expectation understood is 100-continue", 417);
  }
  headers.delete("expect");
  return expectation !== "";
}

import type { Fields } from "../fields.js";
import { ProtocolError } from "../protocol-error.js";
import { checkAuthority } from "../semantics.js";
import { FieldSection } from "./field-section.js";

/** Servers differ on whether `head` means HEAD, and on where a target with a `#` ends; neither gets in. */
const REQUEST_LINE = /^([A-Z][A-Z0-9_-]*) ([\x21\x22\x24-\x7e\x80-\xff]+) HTTP\/(\d\.\d)\r\n/;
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
  const line = REQUEST_LINE.exec(text);
  if (!line) throw new ProtocolError("the request line is malformed");
  const method = line[1] as string;
  let target = line[2] as string;
  const version = line[3];
  if (version !== "1.1" && version !== "1.0")
    throw new ProtocolError("this port speaks HTTP/1.1 and 1.0", 505);
  if (method === "CONNECT") throw new ProtocolError("CONNECT is not forwarded", 405);

  const section = new FieldSection(text, line[0].length, maxFields);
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

/** RFC 9112, 3.2. Two `Host` lines read as one with a comma, which is no valid host. */
function readHost(section: FieldSection, version: string): string {
  const host = section.hop.get("host");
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

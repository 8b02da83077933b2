import { standsAt } from "../field-names.js";
import type { Fields } from "../fields.js";
import type { Request } from "../message.js";
import { ProtocolError } from "../protocol-error.js";
import { answerHasBody } from "../semantics.js";
import type { Framing } from "./body-decoder.js";
import { FieldSection } from "./field-section.js";
import { repairHead } from "./response-repair.js";
import { OK_LINE } from "./response-writer.js";

const STATUS_LINE = /^HTTP\/(1\.[01]) ([1-9]\d\d)(?: ([\t\x20-\x7e\x80-\xff]*))?\r\n/;
const KEEP_ALIVE_TIMEOUT = /\btimeout="?(\d+)/i;

export interface ResponseHead {
  readonly status: number;
  readonly reason: string;
  readonly headers: Fields;
  readonly framing: Framing;
  readonly keepAlive: boolean;
  /** How long the server says that it keeps an idle connection. */
  readonly keepAliveMs: number | undefined;
}

export function parseResponseHead(text: string, request: Request, maxFields: number): ResponseHead {
  try {
    return parseStrictly(text, request, maxFields);
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    return parseStrictly(repairHead(text, request.method), request, maxFields);
  }
}

interface StatusLine {
  readonly version: "1.0" | "1.1";
  readonly status: number;
  readonly reason: string;
  readonly length: number;
}

function parseStatusLine(text: string): StatusLine {
  const [line, version, status, reason = ""] = STATUS_LINE.exec(text) ?? [];
  if (line === undefined) throw new ProtocolError("the status line is malformed");
  return { version: version === "1.1" ? "1.1" : "1.0", status: Number(status), reason, length: line.length };
}

const OK: StatusLine = { version: "1.1", status: 200, reason: "OK", length: OK_LINE.length };

function parseStrictly(text: string, request: Request, maxFields: number): ResponseHead {
  const { version, status, reason, length } = standsAt(OK_LINE, text, 0) ? OK : parseStatusLine(text);
  const section = new FieldSection(text, length, maxFields);
  const announced = section.framing(version);
  if (status === 101 && !(request.websocket && section.upgradesToWebSocket)) {
    throw new ProtocolError("it switched to a protocol that was not asked for");
  }

  const framing =
    status === 101 ? "close" : answerHasBody(request.method, status) ? (announced ?? "close") : 0;
  // A 204 that announces a body may yet send one, which would be read as the next answer.
  const suspect = status === 204 && Boolean(announced);
  const seconds = section.keepAlive?.match(KEEP_ALIVE_TIMEOUT)?.[1];
  return {
    status,
    reason,
    headers: section.headers,
    framing,
    keepAlive: section.keepsAlive(version) && framing !== "close" && !suspect,
    keepAliveMs: seconds === undefined ? undefined : Number(seconds) * 1000,
  };
}

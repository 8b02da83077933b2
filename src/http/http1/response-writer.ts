import type { Response } from "../message.js";
import { answerHasBody, reasonPhrase, unsentLength } from "../semantics.js";
import { fieldLines, framingLine, isUnsized } from "./serialize.js";

export interface ResponsePlan {
  readonly head: string;
  readonly body: "none" | "sized" | "chunked" | "close";
  readonly keepAlive: boolean;
}

/** Chooses how an answer is framed for this client (RFC 9112, 6), and writes its head accordingly. */
export function planResponse(
  response: Response,
  method: string,
  version: "1.0" | "1.1",
  mayKeepAlive: boolean,
): ResponsePlan {
  const { status, headers } = response;
  const body = chooseFraming(response, method, version);
  const keepAlive = mayKeepAlive && body !== "close";

  let head = statusLine(status, response.reason) + fieldLines(headers, body === "chunked");
  if (status === 101)
    return { head: `${head}Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n`, body, keepAlive };
  if (!headers.has("date")) head += dateLine();
  if (body === "none") head += unsentLengthLine(response);
  else if (body !== "close") head += framingLine(response.body);
  if (!keepAlive) head += "Connection: close\r\n";
  else if (version === "1.0") head += "Connection: keep-alive\r\n";
  return { head: `${head}\r\n`, body, keepAlive };
}

/** Most answers begin so, which spares reading and writing it piece by piece. */
export const OK_LINE = "HTTP/1.1 200 OK\r\n";

export function statusLine(status: number, reason = reasonPhrase(status)): string {
  return status === 200 && reason === "OK" ? OK_LINE : `HTTP/1.1 ${status} ${reason}\r\n`;
}

function chooseFraming({ status, body }: Response, method: string, version: string): ResponsePlan["body"] {
  if (status === 101) return "close";
  if (!answerHasBody(method, status)) return "none";
  if (!isUnsized(body)) return "sized";
  return version === "1.1" ? "chunked" : "close";
}

function unsentLengthLine(response: Response): string {
  const length = unsentLength(response);
  return length === undefined ? "" : `Content-Length: ${length}\r\n`;
}

let date = { second: 0, line: "" };

/** RFC 9110, 6.6.1. Formatted once a second. */
function dateLine(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== date.second) date = { second, line: `Date: ${new Date(second * 1000).toUTCString()}\r\n` };
  return date.line;
}

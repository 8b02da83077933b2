import { type Body, isStream } from "../body.js";
import type { Fields } from "../fields.js";
import { isHopByHop } from "../semantics.js";

/** The fields as lines, without those on framing and the connection: whatever a caller put there, we write our own. */
export function fieldLines(fields: Fields, chunked = false): string {
  let text = "";
  for (const { key, name, value } of fields.lines) {
    if (key === "content-length" || key === "host" || isHopByHop(key)) continue;
    if (key !== "trailer" || chunked) text += `${name}: ${value}\r\n`;
  }
  return text;
}

export const isUnsized = (body: Body): boolean => isStream(body) && body.length === undefined;

export function framingLine(body: Body): string {
  return isUnsized(body) ? "Transfer-Encoding: chunked\r\n" : `Content-Length: ${body.length}\r\n`;
}

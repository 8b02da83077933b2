import { type Body, isStream } from "../body.js";
import { isHopByHop } from "../field-names.js";
import type { Fields } from "../fields.js";

/** Whatever a caller put into these, we write our own. */
const isOursToWrite = (key: string): boolean => key === "content-length" || key === "host" || isHopByHop(key);

/** The fields as lines, without those on framing and the connection. */
export function fieldLines({ lines }: Fields, chunked = false): string {
  let text = "";
  // The run of lines that is yet to be added: a piece of the text that they were read from.
  let source = "";
  let start = 0;
  let end = 0;
  for (const line of lines) {
    if (isOursToWrite(line.key) || (line.key === "trailer" && !chunked)) continue;
    if (end > 0 && line.start === end && line.source === source) {
      end = line.end;
      continue;
    }
    if (end > 0) text += source.slice(start, end);
    ({ source, start, end } = line);
    if (end === 0) text += `${line.name}: ${line.value}\r\n`;
  }
  return end > 0 ? text + source.slice(start, end) : text;
}

export const isUnsized = (body: Body): boolean => isStream(body) && body.length === undefined;

export function framingLine(body: Body): string {
  return isUnsized(body) ? "Transfer-Encoding: chunked\r\n" : `Content-Length: ${body.length}\r\n`;
}

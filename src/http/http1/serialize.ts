import type { Socket } from "node:net";
import { type Body, isStream } from "../body.js";
import type { Fields } from "../fields.js";
import { isHopByHop } from "../semantics.js";
import { holdWrites } from "./outbox.js";

/** Up to this size, copying a body behind its head is cheaper than a second buffer in the write. */
const JOIN_LIMIT = 8 * 1024;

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

/** One system call for a whole message. */
export function writeWhole(socket: Socket, head: string, body: Buffer): void {
  holdWrites(socket);
  if (body.length <= JOIN_LIMIT) {
    socket.write(body.length === 0 ? head : head + body.toString("latin1"), "latin1");
  } else {
    socket.write(head, "latin1");
    socket.write(body);
  }
}

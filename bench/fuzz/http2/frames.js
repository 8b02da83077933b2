// Writes HTTP/2 frames (RFC 9113, 6), with no regard for whether they are valid.
import { bytes } from "../product.js";

export const PREFACE = bytes("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
export const [
  DATA,
  HEADERS,
  PRIORITY,
  RST_STREAM,
  SETTINGS,
  PUSH_PROMISE,
  PING,
  GOAWAY,
  WINDOW_UPDATE,
  CONTINUATION,
] = Array(10).keys();
export const END_STREAM = 1;
export const ACK = 1;
export const END_HEADERS = 4;
export const PADDED = 8;
const MAX_PAYLOAD = 16_384;

export function words(...values) {
  const buffer = Buffer.alloc(4 * values.length);
  for (const [at, value] of values.entries()) buffer.writeUInt32BE(value, 4 * at);
  return buffer;
}

export const frame = (type, flags, id, payload = Buffer.alloc(0)) =>
  Buffer.concat([words(payload.length * 256 + type), Uint8Array.of(flags), words(id), payload]);

export const settings = (pairs) =>
  frame(SETTINGS, 0, 0, Buffer.concat(pairs.map(([key, value]) => words(key, value).subarray(2))));

/** RFC 7541, 5.1 and 5.2. */
function hpackString(text) {
  const prefix = [Math.min(text.length, 127)];
  for (let rest = text.length - 127; rest >= 0; rest = rest < 128 ? -1 : rest >> 7) {
    prefix.push(rest < 128 ? rest : (rest & 127) | 128);
  }
  return Buffer.concat([Buffer.from(prefix), bytes(text)]);
}

/** Pairs of names and values, as literals that leave the peer's table alone. */
export const headerBlock = (fields) =>
  Buffer.concat(fields.flatMap(([name, value]) => [Uint8Array.of(0), hpackString(name), hpackString(value)]));

/** A HEADERS frame, and as many CONTINUATION frames as it takes to keep each within `size` bytes. */
export function headers(id, fields, flags, size = MAX_PAYLOAD) {
  const block = headerBlock(fields);
  const frames = [];
  for (let at = 0; at === 0 || at < block.length; at += size) {
    const last = at + size >= block.length ? END_HEADERS : 0;
    const [type, own] = at === 0 ? [HEADERS, flags] : [CONTINUATION, 0];
    frames.push(frame(type, own | last, id, block.subarray(at, at + size)));
  }
  return Buffer.concat(frames);
}

/** The type, flags and stream of each whole frame in `buffer`. */
export function* readFrames(buffer) {
  for (let at = 0; at + 9 <= buffer.length; at += 9 + buffer.readUIntBE(at, 3)) {
    yield { type: buffer[at + 3], flags: buffer[at + 4], id: buffer.readUInt32BE(at + 5) };
  }
}

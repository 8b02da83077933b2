// As much of the wire format of Protocol Buffers as OTLP's traces need. Field numbers are below 32.
import { Buffer } from "node:buffer";

const [VARINT, FIXED_64, LENGTH_DELIMITED, FIXED_32] = [0, 1, 2, 5];

/** Up to this length, copying text letter by letter is quicker than a call into Node. */
const SHORT_TEXT = 48;

/** Writes the fields of a message into one buffer, which grows as needed. */
export class ProtobufWriter {
  #buffer: Buffer;
  #at = 0;

  constructor(capacity: number) {
    this.#buffer = Buffer.allocUnsafe(capacity);
  }

  /** `value` is whole and not negative. */
  integer(field: number, value: number): void {
    this.#tag(field, VARINT);
    this.#varint(value);
  }

  fixed32(field: number, value: number): void {
    this.#tag(field, FIXED_32);
    this.#at = this.#buffer.writeUInt32LE(value, this.#at);
  }

  fixed64(field: number, value: bigint): void {
    this.#tag(field, FIXED_64);
    this.#at = this.#buffer.writeBigUInt64LE(value, this.#at);
  }

  /** For a string, or for bytes that are given as text. */
  text(field: number, text: string, encoding: "utf8" | "hex" | "base64" = "utf8"): void {
    if (encoding === "utf8" && text.length <= SHORT_TEXT && this.#shortAscii(field, text)) return;
    const length = Buffer.byteLength(text, encoding);
    this.#tag(field, LENGTH_DELIMITED, length);
    this.#varint(length);
    this.#at += this.#buffer.write(text, this.#at, encoding);
  }

  /** Begins a nested message. Give the result to `end`, after the message's fields. */
  begin(field: number): number {
    this.#tag(field, LENGTH_DELIMITED);
    return ++this.#at;
  }

  /** `begin` has left one byte for the length. If that needs more, the message moves up. */
  end(start: number): void {
    const length = this.#at - start;
    let shift = 0;
    for (let rest = length; rest >= 0x80; rest >>>= 7) shift++;
    if (shift > 0) this.#reserve(shift).copyWithin(start + shift, start, this.#at);
    this.#at = start - 1;
    this.#varint(length);
    this.#at += length;
  }

  /** All that was written since the last call. It is valid until the next write. */
  take(): Buffer {
    const written = this.#buffer.subarray(0, this.#at);
    this.#at = 0;
    return written;
  }

  /** Writes nothing, and gives false, if the text is not all ASCII. */
  #shortAscii(field: number, text: string): boolean {
    const before = this.#at;
    this.#tag(field, LENGTH_DELIMITED, text.length);
    const buffer = this.#buffer;
    let at = this.#at;
    let allBits = 0;
    buffer[at++] = text.length;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      allBits |= code;
      buffer[at++] = code;
    }
    this.#at = allBits < 0x80 ? at : before;
    return allBits < 0x80;
  }

  /** It also makes room for the number after the tag, and for `more` bytes. */
  #tag(field: number, type: number, more = 0): void {
    this.#reserve(12 + more);
    this.#varint(field * 8 + type);
  }

  #varint(value: number): void {
    for (; value >= 0x80; value = Math.floor(value / 0x80)) this.#buffer[this.#at++] = (value % 0x80) + 0x80;
    this.#buffer[this.#at++] = value;
  }

  #reserve(bytes: number): Buffer {
    if (this.#at + bytes > this.#buffer.length) {
      this.#buffer = Buffer.concat([this.#buffer.subarray(0, this.#at)], 2 * (this.#at + bytes));
    }
    return this.#buffer;
  }
}

/** The first field of that number: a number or bytes. Undefined if it is absent or the message is broken. */
export function readField(message: Buffer, field: number): number | Buffer | undefined {
  let at = 0;
  const readVarint = (): number => {
    let value = 0;
    for (let scale = 1; at < message.length; scale *= 0x80) {
      const byte = message[at++] as number;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) break;
    }
    return value;
  };
  while (at < message.length) {
    const key = readVarint();
    const type = key % 8;
    if (type !== VARINT && type !== LENGTH_DELIMITED) return undefined;
    const number = readVarint();
    if (key - type === field * 8) return type === VARINT ? number : message.subarray(at, at + number);
    if (type === LENGTH_DELIMITED) at += number;
  }
  return undefined;
}

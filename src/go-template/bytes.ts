// A Go string is bytes, and `slice` or "\xff" can make one that is not UTF-8. Such a stray byte is kept as a
// lone surrogate, U+DC80 to U+DCFF (the scheme of PEP 383), so that cutting and joining lose nothing.
import { isUtf8 } from "node:buffer";

const STRAY_BASE = 0xdc00;
const STRAY = /[\udc80-\udcff]/u;

/** The byte that a code point stands for, if it is a stray one. */
export function strayByte(code: number): number | undefined {
  return code >= STRAY_BASE + 0x80 && code <= STRAY_BASE + 0xff ? code - STRAY_BASE : undefined;
}

export function toBytes(text: string): Buffer {
  if (!STRAY.test(text)) return Buffer.from(text);
  const bytes = Buffer.alloc(Buffer.byteLength(text));
  let length = 0;
  for (const character of text) {
    const stray = strayByte(character.charCodeAt(0));
    if (stray === undefined) length += bytes.write(character, length);
    else bytes[length++] = stray;
  }
  return bytes.subarray(0, length);
}

export function fromBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = "";
  let start = 0;
  for (let at = 0; at < bytes.length; ) {
    const lead = bytes.readUInt8(at);
    const size = lead < 0xc0 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    if (lead < 0x80 || isUtf8(bytes.subarray(at, at + size))) {
      at += size;
    } else {
      text += bytes.toString("utf8", start, at) + String.fromCharCode(STRAY_BASE + lead);
      start = ++at;
    }
  }
  return text + bytes.toString("utf8", start);
}

/** Turns stray bytes back into a character where, after strings were joined, they form valid UTF-8. */
export function mend(text: string): string {
  return STRAY.test(text) ? fromBytes(toBytes(text)) : text;
}

/** Like `mend`, but what is still not UTF-8 becomes U+FFFD. */
export function wellFormed(text: string): string {
  return STRAY.test(text) ? toBytes(text).toString() : text;
}

/** Orders strings by code point, which is their order in UTF-8 but not in UTF-16. */
export function compareStrings(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

export function sortedEntries<T>(map: ReadonlyMap<string, T>): [string, T][] {
  return [...map].sort((a, b) => compareStrings(a[0], b[0]));
}

/** Parts of Node that it does not document. Each has a fallback, in case a later version moves it. */

import { Buffer } from "node:buffer";
import type { Socket } from "node:net";

/** The file descriptor of a connection, or -1 where there is none, as on Windows. */
export const descriptorOf = (socket: Socket): number =>
  (socket as Socket & { _handle?: { fd?: number } | null })._handle?.fd ?? -1;

/** What `toString` and `write` call in the end, once they have looked up the encoding and checked their arguments. */
interface Latin1Methods {
  latin1Slice?(this: Buffer, start: number, end: number): string;
  latin1Write?(this: Buffer, text: string, offset: number, length: number): number;
}

const { latin1Slice, latin1Write }: Latin1Methods = Buffer.prototype;

/** Gives one character for each byte. `start` and `end` must lie within the buffer. */
export const readLatin1 = (bytes: Buffer, start: number, end: number): string =>
  latin1Slice ? latin1Slice.call(bytes, start, end) : bytes.toString("latin1", start, end);

/** Writes one byte for each character at the start of `bytes`, which must have room for them. */
export const writeLatin1 = (bytes: Buffer, text: string): number =>
  latin1Write ? latin1Write.call(bytes, text, 0, text.length) : bytes.write(text, "latin1");

type BufferClass = new (memory: ArrayBufferLike, offset: number, length: number) => Buffer;

const species: unknown = Reflect.get(Buffer, Symbol.species);
const PlainBuffer =
  typeof species === "function" && species !== Buffer ? (species as BufferClass) : undefined;

/** As `Buffer.from` with these arguments, without its call into C++ to learn what it was given. */
export const bufferOver = (memory: ArrayBufferLike, offset: number, length: number): Buffer =>
  PlainBuffer ? new PlainBuffer(memory, offset, length) : Buffer.from(memory, offset, length);

import { Buffer } from "node:buffer";
import { type OnReadOpts, Socket, type SocketConstructorOpts } from "node:net";
import { heldBytes } from "../budget.js";
import { bufferOver } from "../internals.js";

/** Every connection reads into this one buffer, which spares an allocation and a pass through Node's streams. */
const buffer = Buffer.allocUnsafeSlow(256 * 1024);
const smallBuffer = buffer.subarray(0, 16 * 1024);

/**
 * A connection whose peer does not read holds on to the last piece that was read for it. Once half of the budget is
 * spent, pieces become small, so that such peers leave the other half to bodies that must be held whole.
 */
const nextBuffer = (): Buffer => (heldBytes.used < heldBytes.limit / 2 ? buffer : smallBuffer);

/** Making a view costs more than finding a head in it, so those of the lengths that most messages have are kept. */
const views = new Array<Buffer | undefined>(4096).fill(undefined);

function viewOf(length: number): Buffer {
  if (length >= views.length) return buffer.subarray(0, length);
  views[length] ??= buffer.subarray(0, length);
  return views[length];
}

/** `onData` only borrows its chunk: the next read, on any connection, overwrites it. */
export function sharedReads(onData: (chunk: Buffer) => void): OnReadOpts {
  const callback = (length: number): boolean => {
    onData(viewOf(length));
    return true;
  };
  return { buffer: nextBuffer, callback };
}

/**
 * Node offers `onread` for the sockets that it connects, but not for those that it accepts. So the connection
 * moves to a new Socket, by the `handle` that child processes get theirs by. That is worth a third more requests
 * a second. Returns undefined, and changes nothing, for TLS or should Node keep its handle elsewhere.
 */
export function withSharedReads(socket: Socket, onData: (chunk: Buffer) => void): Socket | undefined {
  const owner = socket as Socket & { _handle?: { useUserBuffer?: unknown } | null };
  const handle = owner._handle;
  if (!handle?.useUserBuffer || "encrypted" in socket || socket.readableLength > 0) return undefined;
  owner._handle = null;
  socket.destroy();
  return new Socket({ handle, onread: sharedReads(onData), allowHalfOpen: true } as SocketConstructorOpts);
}

const SLAB_BYTES = 32 * 1024;
let slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
let slabMemory = slab.buffer;
let slabUsed = 0;

/**
 * Keeps a part of a borrowed chunk. Small chunks are copied whole into a slab, since copying only the part would
 * take a view of it first.
 */
export function copyOf(chunk: Buffer, start: number, end: number): Buffer {
  if (chunk.length > SLAB_BYTES / 4) return Buffer.from(chunk.subarray(start, end));
  if (slabUsed + chunk.length > SLAB_BYTES) {
    slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
    slabMemory = slab.buffer;
    slabUsed = 0;
  }
  slab.set(chunk, slabUsed);
  const copy = bufferOver(slabMemory, slabUsed + start, end - start);
  slabUsed += end;
  return copy;
}

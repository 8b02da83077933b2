import { type BodySink, BodyStream } from "../../http/body.js";
import type { Fields } from "../../http/fields.js";
import { joined } from "./entry.js";
import { MAX_BODY_BYTES } from "./limits.js";

/** The bytes that all recordings of a worker may still take. */
export interface Room {
  bytes: number;
}

/** What a chunk costs beyond its bytes, so that a trickle of tiny ones is bounded too. */
const CHUNK_OVERHEAD = 128;

/**
 * Keeps a body while passing it on. As long as it keeps the chunks anyway, it reads at the backend's pace
 * and not the client's, so that a slow client holds up nobody who waits for the same answer.
 */
export class Recording implements BodySink {
  /** For the client. */
  readonly copy: BodyStream;
  readonly #room: Room;
  readonly #done: (body: Buffer | undefined) => void;
  #chunks: Buffer[] | undefined = [];
  #size = 0;
  #taken = 0;

  /** `done` gets the whole body, or nothing if it is too large, breaks off or has trailers. */
  constructor(source: BodyStream, room: Room, done: (body: Buffer | undefined) => void, onLeft: () => void) {
    this.copy = new BodyStream({ resume: () => source.resume(), cancel: onLeft }, source.length);
    this.#room = room;
    this.#done = done;
  }

  write(chunk: Buffer): boolean {
    const wantsMore = this.copy.write(chunk);
    if (!this.#chunks) return wantsMore;
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    this.#taken += chunk.length + CHUNK_OVERHEAD;
    this.#room.bytes -= chunk.length + CHUNK_OVERHEAD;
    if (this.#size <= MAX_BODY_BYTES && this.#room.bytes >= 0) return true;
    this.#finish(false);
    return wantsMore;
  }

  end(trailers: Fields | undefined): void {
    this.copy.end(trailers);
    this.#finish(trailers === undefined);
  }

  abort(error: Error): void {
    this.copy.abort(error);
    this.#finish(false);
  }

  /** Lets go of the chunks. `done` is not called, and the client still gets the rest. */
  stop(): void {
    if (this.#chunks) this.#room.bytes += this.#taken;
    this.#chunks = undefined;
  }

  #finish(complete: boolean): void {
    const chunks = this.#chunks;
    this.stop();
    if (chunks) this.#done(complete ? joined(chunks) : undefined);
  }
}

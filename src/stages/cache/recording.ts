import { type BodySink, BodyStream } from "../../http/body.js";
import { heldBytes } from "../../http/budget.js";
import type { Fields } from "../../http/fields.js";
import { copyToBuffer } from "./entry.js";

/** The largest body that is stored. */
export const MAX_BODY_BYTES = 8 * 1024 * 1024;
/** What a chunk costs beyond its bytes, so that a trickle of tiny ones is bounded too. */
const CHUNK_OVERHEAD = 128;

/**
 * Keeps a body while passing it on. As long as it keeps the chunks anyway, it reads at the backend's pace
 * and not the client's, so that a slow client holds up nobody who waits for the same answer.
 */
export class Recording implements BodySink {
  /** For the client. */
  readonly copy: BodyStream;
  readonly #done: (body: Buffer | undefined) => void;
  #recording = true;
  /** While it records, this holds all chunks. Afterwards they are kept only until the client has caught up. */
  #chunks: Buffer[] = [];
  /** How many of them the client has. */
  #sent = 0;
  #size = 0;
  #reserved = 0;
  #client: "reading" | "paused" | "gone" = "paused";
  #end: { trailers: Fields | undefined } | undefined;

  /** `done` gets the whole body, or nothing if it is too large, breaks off or has trailers. */
  constructor(source: BodyStream, done: (body: Buffer | undefined) => void, onLeft: () => void) {
    const resume = (): void => {
      if (this.#client === "gone") return;
      this.#client = "reading";
      if (this.#feedClient()) source.resume();
    };
    const cancel = (): void => {
      this.#client = "gone";
      this.#feedClient();
      onLeft();
    };
    this.copy = new BodyStream({ resume, cancel }, source.length);
    this.#done = done;
  }

  write(chunk: Buffer): boolean {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    this.#reserved += chunk.length + CHUNK_OVERHEAD;
    heldBytes.reserve(chunk.length + CHUNK_OVERHEAD);
    const wantsMore = this.#feedClient();
    // Storing is optional, so the cache leaves half of the memory budget to the stages that must hold a body.
    if (this.#size > MAX_BODY_BYTES || heldBytes.used > heldBytes.limit / 2) this.#finish(false);
    return this.#recording || wantsMore;
  }

  end(trailers: Fields | undefined): void {
    this.#end = { trailers };
    this.#feedClient();
    this.#finish(trailers === undefined);
  }

  abort(error: Error): void {
    this.#client = "gone";
    this.copy.abort(error);
    this.#finish(false);
    this.#feedClient();
  }

  /** Ends the recording. `done` is not called, and the client still gets the rest. */
  stop(): void {
    this.#recording = false;
    this.#feedClient();
  }

  #finish(complete: boolean): void {
    if (!this.#recording) return;
    const body = complete ? copyToBuffer(this.#chunks) : undefined;
    this.stop();
    this.#done(body);
  }

  /** Gives the client what it will take, and tells whether it is ready for more. */
  #feedClient(): boolean {
    while (this.#client === "reading" && this.#sent < this.#chunks.length) {
      const wantsMore = this.copy.write(this.#chunks[this.#sent++] as Buffer);
      if (!wantsMore && this.#client === "reading") this.#client = "paused";
    }
    if (this.#client !== "gone" && this.#sent < this.#chunks.length) return false;
    if (!this.#recording) {
      heldBytes.release(this.#reserved);
      this.#reserved = this.#sent = 0;
      this.#chunks = [];
    }
    if (this.#end) this.copy.end(this.#end.trailers);
    return this.#client !== "paused";
  }
}

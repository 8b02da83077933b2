import { type BodySink, BodyStream } from "../../http/body.js";
import { heldBytes } from "../../http/budget.js";
import type { Fields } from "../../http/fields.js";

/** How much of a streamed body is kept for a retry, even when the worker's memory budget is used up. */
export const REPLAY_LIMIT = 64 * 1024;
/** The same for HTTP/2, where the server's whole window may have been sent by the time that a GOAWAY arrives. */
export const H2_REPLAY_LIMIT = 2 * 1024 * 1024;

/**
 * Records a streamed body as it is sent, so that it can be sent again. The original is not touched until an
 * attempt reads, because reading is what tells a client with `Expect: 100-continue` to begin.
 */
export class Replay implements BodySink {
  /** The body for the present attempt. */
  stream: BodyStream;
  readonly #original: BodyStream;
  /** Absent once the body has outgrown the limit or the budget, or has broken off. */
  #chunks: Buffer[] | undefined = [];
  #size = 0;
  #ended = false;
  #trailers: Fields | undefined;
  readonly #limit: number;

  constructor(original: BodyStream, limit: number) {
    this.#limit = limit;
    this.#original = original;
    this.stream = this.#open();
  }

  /** Makes `stream` start from the first byte again, if that can be done. */
  rewind(): boolean {
    if (!this.stream.used) return true;
    if (!this.#chunks) return false;
    this.stream = this.#open();
    for (const chunk of this.#chunks) this.stream.write(chunk);
    if (this.#ended) this.stream.end(this.#trailers);
    return true;
  }

  /** Frees the recorded chunks. It must be called once no further attempt can follow. */
  forget(): void {
    heldBytes.release(this.#size);
    this.#size = 0;
    this.#chunks = undefined;
  }

  write(chunk: Buffer): boolean {
    const size = this.#size + chunk.length;
    if (this.#chunks && size <= this.#limit && (size <= REPLAY_LIMIT || !heldBytes.exhausted)) {
      heldBytes.reserve(chunk.length);
      this.#size = size;
      // A small view would keep the whole of a large read in memory.
      this.#chunks.push(chunk.length < chunk.buffer.byteLength / 2 ? Buffer.from(chunk) : chunk);
    } else this.forget();
    return this.stream.write(chunk);
  }

  end(trailers: Fields | undefined): void {
    this.#ended = true;
    this.#trailers = trailers;
    this.stream.end(trailers);
  }

  abort(error: Error): void {
    this.forget();
    this.stream.abort(error);
  }

  #open(): BodyStream {
    const original = this.#original;
    const stream: BodyStream = new BodyStream(
      {
        resume: () => {
          if (stream !== this.stream) return;
          if (original.used) original.resume();
          else original.pipeTo(this);
        },
        cancel: () => {
          if (stream !== this.stream) return;
          this.forget();
          original.cancel();
        },
      },
      original.length,
    );
    return stream;
  }
}

import { type BodySink, BodyStream } from "../../http/body.js";
import type { Fields } from "../../http/fields.js";

export const REPLAY_LIMIT = 64 * 1024;

/**
 * Records a streamed body as it is sent, so that it can be sent again. The original is not touched until an
 * attempt reads, because reading is what tells a client with `Expect: 100-continue` to begin.
 */
export class Replay implements BodySink {
  /** The body for the present attempt. */
  stream: BodyStream;
  private readonly original: BodyStream;
  /** Absent once the body has outgrown the limit or broken off. */
  private chunks: Buffer[] | undefined = [];
  private size = 0;
  private ended = false;
  private trailers: Fields | undefined;

  constructor(original: BodyStream) {
    this.original = original;
    this.stream = this.open();
  }

  /** Makes `stream` start from the first byte again, if that can be done. */
  rewind(): boolean {
    if (!this.stream.used) return true;
    if (!this.chunks) return false;
    this.stream = this.open();
    for (const chunk of this.chunks) this.stream.write(chunk);
    if (this.ended) this.stream.end(this.trailers);
    return true;
  }

  write(chunk: Buffer): boolean {
    this.size += chunk.length;
    if (this.size > REPLAY_LIMIT) this.chunks = undefined;
    this.chunks?.push(chunk);
    return this.stream.write(chunk);
  }

  end(trailers: Fields | undefined): void {
    this.ended = true;
    this.trailers = trailers;
    this.stream.end(trailers);
  }

  abort(error: Error): void {
    this.chunks = undefined;
    this.stream.abort(error);
  }

  private open(): BodyStream {
    const { original } = this;
    const stream: BodyStream = new BodyStream(
      {
        resume: () => {
          if (stream !== this.stream) return;
          if (original.used) original.resume();
          else original.pipeTo(this);
        },
        cancel: () => {
          if (stream !== this.stream) return;
          this.chunks = undefined;
          original.cancel();
        },
      },
      original.length,
    );
    return stream;
  }
}

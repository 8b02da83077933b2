import type { Fields } from "./fields.js";

/** A body that has arrived whole is a Buffer, which makes the common case one write. Others stream. */
export type Body = Buffer | BodyStream;

export const NO_BODY: Buffer = Buffer.alloc(0);

export const isStream = (body: Body): body is BodyStream => body instanceof BodyStream;

/** Receives a body: any number of writes, then exactly one `end` or `abort`. It may keep the chunks. */
export interface BodySink {
  /** Returns false to ask for a pause, which lasts until the stream's `resume` is called. */
  write(chunk: Buffer): boolean;
  end(trailers: Fields | undefined): void;
  abort(error: Error): void;
}

/** How a stream's consumer reaches back to its producer. */
export interface BodySource {
  /** The consumer has begun to read, or wants more after `write` returned false. May be called spuriously. */
  resume(): void;
  /** The consumer wants no more. Not called once the producer has ended or aborted. */
  cancel(): void;
}

/**
 * A body in flight, with backpressure. The producer uses it as a sink; the one consumer calls `pipeTo`
 * or `cancel`. Until then it keeps what was written and asks the producer to pause.
 */
export class BodyStream implements BodySink {
  /** The number of bytes to come, where it was announced. */
  readonly length: number | undefined;
  readonly #source: BodySource;
  #sink: BodySink | undefined;
  #queue: Buffer[] = [];
  #state: "open" | "ended" | "aborted" | "cancelled" = "open";
  #trailers: Fields | undefined;
  #error: Error | undefined;
  #editTrailers: ((trailers: Fields) => void) | undefined;

  constructor(source: BodySource, length?: number) {
    this.#source = source;
    this.length = length;
  }

  /** Whether a consumer has taken or refused it, so that it cannot be sent anywhere else. */
  get used(): boolean {
    return this.#sink !== undefined || this.#state === "cancelled";
  }

  /** The whole body, if it has ended unread and has no trailers; else this stream. */
  settle(): Body {
    if (this.#state !== "ended" || this.#sink || this.#trailers) return this;
    return this.#queue.length > 1 ? Buffer.concat(this.#queue) : (this.#queue[0] ?? NO_BODY);
  }

  write(chunk: Buffer): boolean {
    if (this.#state !== "open" || chunk.length === 0) return true;
    if (this.#sink) return this.#sink.write(chunk);
    this.#queue.push(chunk);
    return false;
  }

  end(trailers?: Fields): void {
    if (this.#state !== "open") return;
    this.#state = "ended";
    this.#trailers = trailers;
    if (trailers) this.#editTrailers?.(trailers);
    this.#sink?.end(trailers);
  }

  abort(error: Error): void {
    if (this.#state !== "open") return;
    this.#state = "aborted";
    this.#error = error;
    this.#sink?.abort(error);
  }

  /** Lets `edit` change the trailers in place before the consumer sees them, without piping the body. */
  editTrailers(edit: (trailers: Fields) => void): void {
    const earlier = this.#editTrailers;
    if (this.#trailers) edit(this.#trailers);
    else if (!earlier) this.#editTrailers = edit;
    else {
      this.#editTrailers = (trailers) => {
        earlier(trailers);
        edit(trailers);
      };
    }
  }

  /** May call the sink before it returns. */
  pipeTo(sink: BodySink): void {
    if (this.used) throw new Error("a body can be read only once");
    let wantsMore = true;
    // The sink is attached last, so that whatever it makes the producer write joins the queue in order.
    for (let index = 0; index < this.#queue.length; index++)
      wantsMore = sink.write(this.#queue[index] as Buffer);
    this.#queue = [];
    if (this.#state === "cancelled") return;
    this.#sink = sink;
    if (this.#state === "ended") sink.end(this.#trailers);
    else if (this.#error) sink.abort(this.#error);
    else if (wantsMore) this.#source.resume();
  }

  resume(): void {
    if (this.#state === "open" && this.#sink) this.#source.resume();
  }

  /** The sink hears nothing more, not even `abort`. */
  cancel(): void {
    const open = this.#state === "open";
    this.#state = "cancelled";
    this.#queue = [];
    if (open) this.#source.cancel();
  }
}

/** Lets go of a body that nobody will read. */
export function discard(body: Body): void {
  if (isStream(body)) body.cancel();
}

/**
 * Reads a body of up to `limit` bytes. `done` gets it as a Buffer, with its trailers; or a stream that still
 * carries every byte, when it is larger or breaks off. To stop early, `discard` the body: `done` is then not called.
 * `mayHold` is asked about each chunk, and ends the reading as the limit does.
 */
export function collect(
  body: Body,
  limit: number,
  done: (body: Body, trailers?: Fields) => void,
  mayHold?: (bytes: number) => boolean,
): void {
  if (!isStream(body) || (body.length ?? 0) > limit) {
    done(body);
    return;
  }
  let chunks: Buffer[] = [];
  let size = 0;
  let rest: BodyStream | undefined;
  const giveUp = (error?: Error): void => {
    rest = new BodyStream(body, body.length);
    for (const chunk of chunks) rest.write(chunk);
    chunks = [];
    if (error) rest.abort(error);
    done(rest);
  };
  body.pipeTo({
    write(chunk) {
      if (rest) return rest.write(chunk);
      chunks.push(chunk);
      size += chunk.length;
      if ((mayHold?.(chunk.length) ?? true) && size <= limit) return true;
      giveUp();
      return (rest as BodyStream | undefined)?.used === true;
    },
    end: (trailers) => (rest ? rest.end(trailers) : done(Buffer.concat(chunks), trailers)),
    abort: (error) => (rest ? rest.abort(error) : giveUp(error)),
  });
}

/** A finished body as a stream again, which is the only form that carries trailers. */
export function withTrailers(bytes: Buffer, trailers: Fields | undefined): Body {
  if (!trailers) return bytes;
  const stream = new BodyStream({ resume() {}, cancel() {} });
  stream.write(bytes);
  stream.end(trailers);
  return stream;
}

const SLICE = 256 * 1024;

/** Streams a large Buffer slice by slice, so that a slow reader's progress can be told from a stall. */
export function paced(body: Body): Body {
  if (isStream(body) || body.length <= SLICE) return body;
  let offset = 0;
  const resume = (): void => {
    while (offset < body.length) {
      offset += SLICE;
      if (!stream.write(body.subarray(offset - SLICE, offset))) break;
    }
    if (offset >= body.length) stream.end();
  };
  const stream = new BodyStream({ resume, cancel() {} }, body.length);
  return stream;
}

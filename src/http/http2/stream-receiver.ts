import type { Http2Stream } from "node:http2";
import { type BodySource, BodyStream } from "../body.js";
import type { Fields } from "../fields.js";
import { after, NEVER } from "../watchdog.js";
import { ChunkMerger } from "./chunk-merger.js";
import { CHUNK_OVERHEAD, type ConnectionBuffers } from "./connection-buffers.js";
import { fieldsOf } from "./fields.js";
import { guarded } from "./streams.js";

export interface StreamReceiverOptions {
  readonly buffers: ConnectionBuffers;
  /** The longest silence, while we are willing to read. */
  readonly idleMs: number;
  /** The consumer wants bytes. */
  onDemand?(): void;
  onCancel(): void;
  /** One read from the socket has held a great many frames. */
  onManyFrames?(): void;
  /** The body has come whole; its consumer hears of that next. */
  onEnd?(): void;
  /** The consumer has heard. */
  afterEnd?(): void;
  /** The consumer, or one of these functions, has thrown. */
  onThrow(error: unknown): void;
}

/**
 * Turns what a peer sends on a stream into a BodyStream, whose backpressure holds back that stream's window.
 * To be made with the stream. Its owner aborts the body if the stream closes before `ended`, and always calls `detach`.
 */
export class StreamReceiver implements BodySource {
  /** When the peer will have been silent for too long. */
  deadline = NEVER;
  /** Since when the consumer has wanted a pause. */
  pausedSince = NEVER;
  /** The peer's END_STREAM has come. */
  ended = false;
  /** The whole body has been passed on. */
  complete = false;
  trailers: Fields | undefined;
  /** What is counted as unread in the connection's buffers. */
  held = 0;
  readonly #stream: Http2Stream;
  readonly #options: StreamReceiverOptions;
  #body: BodyStream | undefined;
  /** The part of `held` that the consumer took, but with a request for a pause. */
  #undigested = 0;
  #detached = false;

  constructor(stream: Http2Stream, options: StreamReceiverOptions) {
    this.#stream = stream;
    this.#options = options;
    stream.on("trailers", (_headers: unknown, _flags: number, raw: string[] = []) => {
      const trailers = fieldsOf(raw);
      if (trailers.lines.length > 0) this.trailers = trailers;
    });
    const { push } = stream;
    const pushCounted = (chunk: Buffer): boolean => {
      this.#count(chunk.length + CHUNK_OVERHEAD);
      return push.call(stream, chunk);
    };
    const merger = new ChunkMerger(stream, pushCounted, options.onManyFrames);
    stream.push = (chunk: Buffer | null): boolean => {
      if (chunk !== null) return merger.add(chunk);
      merger.flush();
      // Node's `end` event also follows a reset with NO_ERROR and a lost connection. In those cases the stream is
      // marked as closed before its end is pushed, which is the only sign that tells them from an END_STREAM.
      if (!stream.closed) this.#onEndStream();
      return push.call(stream, null);
    };
  }

  /** To be called within the `stream` or `response` event. nghttp2 holds the peer to the announced `length`. */
  open(length: number | undefined): BodyStream {
    const body = new BodyStream(this, length);
    const stream = this.#stream;
    this.#body = body;
    // Bytes that were read before the session began are parsed in one go, ahead of the `stream` event.
    if (this.held === 0) this.#count(stream.readableLength);
    if (!this.ended && !stream.closed && stream.state.remoteClose === 1) this.#onEndStream();
    stream.on(
      "data",
      guarded((chunk: Buffer) => this.#onData(body, chunk), this.#options.onThrow),
    );
    return body;
  }

  resume(): void {
    if (this.complete || this.#detached) return;
    this.#digest();
    this.pausedSince = NEVER;
    this.deadline = after(this.#options.idleMs);
    this.#options.onDemand?.();
    this.#stream.resume();
  }

  cancel(): void {
    this.deadline = NEVER;
    this.#options.onCancel();
  }

  /** Passes nothing more on, not even an end that is already on its way. */
  detach(): void {
    this.#count(-this.held);
    this.#detached = true;
    this.deadline = NEVER;
  }

  #onData(body: BodyStream, chunk: Buffer): void {
    if (this.complete || this.#detached) return;
    this.deadline = after(this.#options.idleMs);
    this.#undigested += chunk.length + CHUNK_OVERHEAD;
    if (body.write(chunk)) {
      this.#digest();
    } else if (!this.#detached) {
      this.#stream.pause();
      this.pausedSince = performance.now();
      this.deadline = NEVER;
    }
  }

  #digest(): void {
    if (this.#undigested === 0) return;
    this.#options.buffers.movedAt = performance.now();
    this.#count(-Math.min(this.#undigested, this.held));
    this.#undigested = 0;
  }

  #count(bytes: number): void {
    if (this.#detached || bytes === 0) return;
    this.held += bytes;
    this.#options.buffers.addUnread(bytes);
  }

  #onEndStream(): void {
    if (this.ended) return;
    this.ended = true;
    // After the events for the head and the trailers, which Node has queued already.
    process.nextTick(guarded(() => this.#end(), this.#options.onThrow));
  }

  /**
   * What is unread, one window at most, is passed on at once: Node would drop it if the connection then broke.
   * It stays counted until `detach`, since the consumer may be unable to get rid of it.
   */
  #end(): void {
    const body = this.#body;
    if (!body || this.#detached) return;
    this.complete = true;
    this.deadline = NEVER;
    const stream = this.#stream;
    for (let chunk = stream.read(); chunk !== null; chunk = stream.read()) body.write(chunk);
    stream.resume();
    if (this.#detached) return;
    this.#options.onEnd?.();
    body.end(this.trailers);
    this.#options.afterEnd?.();
  }
}

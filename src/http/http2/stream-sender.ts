import type { Http2Stream } from "node:http2";
import { type Body, type BodySink, discard, isStream } from "../body.js";
import { heldBytes } from "../budget.js";
import type { Fields } from "../fields.js";
import { NEVER } from "../watchdog.js";
import { CHUNK_OVERHEAD, type ConnectionBuffers } from "./connection-buffers.js";
import { headersOf } from "./fields.js";
import { guarded } from "./streams.js";

/** The producer is asked to pause once this much waits. */
const HIGH_WATER_MARK = 64 * 1024;

export interface StreamSenderOptions {
  readonly buffers: ConnectionBuffers;
  /** The last byte and any trailers have been handed to the session. */
  onEnd(): void;
  /** The body broke off, or was not of its announced length. The owner must `reset` the stream. */
  onAbort(): void;
  /** The producer, or one of these functions, has thrown. */
  onThrow(error: unknown): void;
}

/**
 * Writes a body to a stream, at the pace that the peer reads. The stream must have been opened with
 * `waitForTrailers: true`: without that, Node sends END_STREAM ahead of a reset, and half a body looks whole.
 * Its owner always calls `detach` in the end.
 */
export class StreamSender implements BodySink {
  bytesSent = 0;
  /** When the peer last took bytes of this stream, or when they began to wait for it. */
  movedAt = performance.now();
  /** What is counted as unsent in the connection's buffers. */
  held = 0;
  readonly #stream: Http2Stream;
  readonly #body: Body;
  readonly #options: StreamSenderOptions;
  /** What the session has not been handed yet. */
  #queue: Buffer[] = [];
  /** The bytes that the session has been handed and has not written yet. */
  #writing = 0;
  #received = 0;
  #state: "flowing" | "paused" | "ending" | "ended" | "detached" = "flowing";

  constructor(stream: Http2Stream, body: Body, options: StreamSenderOptions) {
    this.#stream = stream;
    this.#body = body;
    this.#options = options;
    if (!isStream(body)) heldBytes.retain(body);
  }

  /** Since when the peer has taken nothing of what waits for it. NEVER while it is the producer that we wait for. */
  get blockedSince(): number {
    return this.held > 0 || this.#state === "ended" ? this.movedAt : NEVER;
  }

  /** May call `onAbort` before it returns. */
  start(): void {
    const body = this.#body;
    if (isStream(body)) {
      body.pipeTo(this);
    } else if (this.#open) {
      // A whole body may be shared with other clients, so the connection is charged only for its turn at it.
      this.#enqueue(body, Math.min(body.length, HIGH_WATER_MARK));
      this.end(undefined);
    }
  }

  cancel(): void {
    this.detach();
    discard(this.#body);
  }

  /** Writes nothing more and holds the body still, which leaves it to its owner to send again or cancel. */
  detach(): void {
    if (this.#state === "detached") return;
    this.#state = "detached";
    this.#queue = [];
    this.#release();
    if (!isStream(this.#body)) heldBytes.letGo(this.#body);
  }

  write(chunk: Buffer): boolean {
    if (!this.#open) return false;
    if (this.#received + chunk.length > (this.#body.length ?? Number.POSITIVE_INFINITY)) {
      this.cancel();
      this.#options.onAbort();
      return false;
    }
    this.#enqueue(chunk, chunk.length + CHUNK_OVERHEAD);
    if (this.held < HIGH_WATER_MARK) return true;
    this.#state = "paused";
    return false;
  }

  end(trailers: Fields | undefined): void {
    if (!this.#open) return;
    if (this.#received < (this.#body.length ?? 0)) {
      this.abort();
      return;
    }
    const sendTrailers = (): void => {
      if (!this.#open) return;
      // With no fields, Node sends an empty DATA frame in their place.
      this.#stream.sendTrailers(trailers ? headersOf(trailers) : {});
      this.#options.onEnd();
    };
    this.#stream.once("wantTrailers", guarded(sendTrailers, this.#options.onThrow));
    if (this.held === 0) this.movedAt = performance.now();
    this.#state = "ending";
    this.#flush();
  }

  abort(): void {
    if (this.#state !== "detached") this.#options.onAbort();
  }

  get #open(): boolean {
    return this.#state !== "detached" && !this.#stream.closed && !this.#stream.destroyed;
  }

  #enqueue(chunk: Buffer, cost: number): void {
    if (this.held === 0) this.movedAt = performance.now();
    this.#received += chunk.length;
    this.held += cost;
    this.#options.buffers.addUnsent(cost);
    this.#queue.push(chunk);
    this.#flush();
  }

  #flush(): void {
    const { sliceSize } = this.#options.buffers;
    while (this.#writing < sliceSize) {
      let slice = this.#queue.shift();
      if (!slice) break;
      if (slice.length > sliceSize) {
        this.#queue.unshift(slice.subarray(sliceSize));
        slice = slice.subarray(0, sliceSize);
      }
      const { length } = slice;
      this.#writing += length;
      this.bytesSent += length;
      this.#stream.write(slice, () => this.#onWritten(length));
    }
    if (this.#state !== "ending" || this.#queue.length > 0) return;
    this.#state = "ended";
    this.#stream.end();
  }

  #onWritten(length: number): void {
    if (!this.#open) return;
    const { buffers } = this.#options;
    this.#writing -= length;
    this.movedAt = performance.now();
    buffers.noteSent(this.movedAt);
    this.#flush();
    // A chunk stays in memory until its last slice has gone.
    if (this.#writing > 0) return;
    this.#release();
    if (this.#state !== "paused") return;
    if (buffers.hasRoom) this.#resume();
    else buffers.wait(() => this.#resume());
  }

  #resume(): void {
    if (this.#state !== "paused" || !isStream(this.#body)) return;
    this.#state = "flowing";
    try {
      this.#body.resume();
    } catch (error) {
      this.#options.onThrow(error);
    }
  }

  #release(): void {
    const { held } = this;
    this.held = 0;
    if (held > 0) this.#options.buffers.addUnsent(-held);
  }
}

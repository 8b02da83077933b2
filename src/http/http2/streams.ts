import type { Http2Stream } from "node:http2";
import { type BodySink, type BodySource, BodyStream } from "../body.js";
import type { Fields } from "../fields.js";
import { after, NEVER } from "../watchdog.js";
import { fieldsOf, headersOf } from "./fields.js";

/** Error codes of RFC 9113, 7. Node's own constants would load `node:http2` with this file. */
export const NO_ERROR = 0;
export const INTERNAL_ERROR = 2;
export const REFUSED_STREAM = 7;
export const CANCEL = 8;

/** Breaks a stream off, and drops what it holds. It needs an `error` listener, as every stream does. */
export function reset(stream: Http2Stream, code: number): void {
  if (stream.destroyed) return;
  stream.close(code);
  stream.destroy();
}

/**
 * Calls `listener` once the peer's END_STREAM has come, between the `trailers` and `end` events, read or not.
 * Node's `end` event will not do: it also follows a reset with NO_ERROR and a lost connection. In those cases
 * the stream is marked as closed before its end is pushed, which is the only sign that tells them apart.
 */
export function onEndStream(stream: Http2Stream, listener: () => void): void {
  const { push } = stream;
  stream.push = (chunk: Buffer | null): boolean => {
    if (chunk === null && !stream.closed) process.nextTick(listener);
    return push.call(stream, chunk);
  };
}

export interface ReceiverOptions {
  /** From `content-length`, to which nghttp2 holds the peer. */
  readonly length: number | undefined;
  /** The longest silence, while we are willing to read. */
  readonly idleMs: number;
  /** The consumer wants bytes. */
  onDemand?(): void;
  onCancel(): void;
  /** The body has come whole; its consumer hears of that next. */
  onEnd?(): void;
  /** The consumer has heard. */
  afterEnd?(): void;
}

/**
 * Turns what a peer sends on a stream into a BodyStream, whose backpressure holds back that stream's window.
 * To be made within the `stream` or `response` event. If the stream closes before its end, `body` is aborted.
 */
export class StreamReceiver implements BodySource {
  readonly body: BodyStream;
  /** When the peer will have been silent for too long. */
  deadline = NEVER;
  complete = false;
  trailers: Fields | undefined;
  readonly #stream: Http2Stream;
  readonly #options: ReceiverOptions;
  #detached = false;

  constructor(stream: Http2Stream, options: ReceiverOptions) {
    this.#stream = stream;
    this.#options = options;
    this.body = new BodyStream(this, options.length);
    stream.on("data", (chunk: Buffer) => this.#onData(chunk));
    stream.on("trailers", (_headers: unknown, _flags: number, raw: string[] = []) => {
      const trailers = fieldsOf(raw);
      if (trailers.lines.length > 0) this.trailers = trailers;
    });
    const onOver = (): void => {
      if (!this.complete) this.body.abort(new Error(`the stream broke off with code ${stream.rstCode}`));
    };
    stream.on("end", onOver).on("close", onOver);
    // Bytes that were read before the session began are parsed in one go, ahead of their events.
    if (!stream.closed && stream.state.remoteClose === 1) process.nextTick(() => this.end());
    else onEndStream(stream, () => this.end());
  }

  resume(): void {
    if (this.complete) return;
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
    this.#detached = true;
  }

  #onData(chunk: Buffer): void {
    if (this.complete || this.#detached) return;
    this.deadline = after(this.#options.idleMs);
    if (this.body.write(chunk)) return;
    this.#stream.pause();
    this.deadline = NEVER;
  }

  /** What is unread, one window at most, is passed on at once: Node would drop it if the connection then broke. */
  end(): void {
    if (this.complete || this.#detached) return;
    this.complete = true;
    this.deadline = NEVER;
    const stream = this.#stream;
    for (let chunk = stream.read(); chunk !== null; chunk = stream.read()) this.body.write(chunk);
    stream.resume();
    if (this.#detached) return;
    this.#options.onEnd?.();
    this.body.end(this.trailers);
    this.#options.afterEnd?.();
  }
}

export interface SenderOptions {
  /** The longest that the peer may leave our bytes unread. */
  readonly stallMs: number;
  /** The last byte and any trailers have been handed to the session. */
  onEnd(): void;
  /** The body broke off, or was not of its announced length. The owner must `reset` the stream. */
  onAbort(): void;
}

/**
 * Writes a BodyStream to a stream, at the pace that the peer reads. The stream must have been opened with
 * `waitForTrailers: true`: without that, Node sends END_STREAM ahead of a reset, and half a body looks whole.
 */
export class StreamSender implements BodySink {
  /** When the peer will have stalled for too long. */
  deadline = NEVER;
  bytesSent = 0;
  readonly #stream: Http2Stream;
  readonly #body: BodyStream;
  readonly #options: SenderOptions;
  #detached = false;

  constructor(stream: Http2Stream, body: BodyStream, options: SenderOptions) {
    this.#stream = stream;
    this.#body = body;
    this.#options = options;
  }

  /** May call `onAbort` before it returns. */
  start(): void {
    this.#stream.on("drain", () => {
      this.deadline = NEVER;
      if (this.#open) this.#body.resume();
    });
    this.#body.pipeTo(this);
  }

  cancel(): void {
    this.#body.cancel();
  }

  /** Writes nothing more and holds the body still, which leaves it to its owner to send again or cancel. */
  detach(): void {
    this.#detached = true;
  }

  write(chunk: Buffer): boolean {
    if (!this.#open) return false;
    this.bytesSent += chunk.length;
    if (this.bytesSent > (this.#body.length ?? Number.POSITIVE_INFINITY)) {
      this.cancel();
      this.abort();
      return false;
    }
    if (this.#stream.write(chunk)) return true;
    if (this.deadline === NEVER) this.deadline = after(this.#options.stallMs);
    return false;
  }

  end(trailers: Fields | undefined): void {
    if (!this.#open) return;
    if (this.bytesSent < (this.#body.length ?? 0)) {
      this.abort();
      return;
    }
    this.deadline = after(this.#options.stallMs);
    this.#stream.once("wantTrailers", () => {
      if (!this.#open) return;
      this.deadline = NEVER;
      // With no fields, Node sends an empty DATA frame in their place.
      this.#stream.sendTrailers(trailers ? headersOf(trailers) : {});
      this.#options.onEnd();
    });
    this.#stream.end();
  }

  abort(): void {
    if (!this.#detached) this.#options.onAbort();
  }

  get #open(): boolean {
    return !this.#detached && !this.#stream.closed && !this.#stream.destroyed;
  }
}

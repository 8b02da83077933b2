import { type BodySink, BodyStream } from "../../http/body.js";
import { heldBytes } from "../../http/budget.js";
import type { Fields } from "../../http/fields.js";

/** Streaming a body takes about this much memory too, so a smaller one is held whatever the budget says. */
const ALWAYS_HELD_BYTES = 128 * 1024;

/**
 * Whether a buffer of `size` bytes may grow further. Rewriting can fall back on streaming, so it leaves half of the
 * memory budget to the stages that cannot.
 */
export const mayHold = (size: number): boolean => size <= ALWAYS_HELD_BYTES || !heldBytes.underPressure;

/** Why reading stopped. `interrupted` means that time or memory ran out. */
export type HoldOutcome = "complete" | "tooLarge" | "interrupted" | "broken";

/**
 * Reads a body into memory, which counts against the budget until it has been passed on or is discarded.
 * When reading stops early the body is paused, and `replay` still gives every byte of it.
 */
export class HeldBody implements BodySink {
  readonly chunks: Buffer[] = [];
  size = 0;
  trailers: Fields | undefined;
  error: Error | undefined;
  readonly #source: BodyStream;
  #limit = 0;
  #ended = false;
  #timer: NodeJS.Timeout | undefined;
  #done: ((outcome: HoldOutcome) => void) | undefined;
  /** Goes on with the replay, once there is one. */
  #pump: (() => boolean) | undefined;

  constructor(source: BodyStream) {
    this.#source = source;
  }

  /** Calls `done` once, perhaps before it returns, unless the body is discarded first. */
  read(limit: number, waitMs: number | undefined, done: (outcome: HoldOutcome) => void): void {
    this.#limit = limit;
    this.#done = done;
    if (waitMs !== undefined) this.#timer = setTimeout(() => this.#stop("interrupted"), waitMs);
    this.#source.pipeTo(this);
  }

  write(chunk: Buffer): boolean {
    this.chunks.push(chunk);
    this.size += chunk.length;
    heldBytes.reserve(chunk.length);
    if (this.size > this.#limit) this.#stop("tooLarge");
    else if (!mayHold(this.size)) this.#stop("interrupted");
    return this.#pump?.() ?? this.#done !== undefined;
  }

  end(trailers: Fields | undefined): void {
    this.#ended = true;
    this.trailers = trailers;
    this.#stop("complete");
    this.#pump?.();
  }

  abort(error: Error): void {
    this.error = error;
    this.#stop("broken");
    this.#pump?.();
  }

  /** The bytes of a complete body once more, while they stay held here. */
  copy(): BodyStream {
    return streamOf(this.chunks, this.trailers?.clone());
  }

  /** Hands the body on: what is held, at the pace of its reader, and then whatever is still to come. */
  replay(): BodyStream {
    let paused = true;
    const pump = (): boolean => {
      while (!paused && this.chunks.length > 0) {
        const chunk = this.chunks.shift() as Buffer;
        this.size -= chunk.length;
        heldBytes.release(chunk.length);
        if (!stream.write(chunk)) paused = true;
      }
      if (this.chunks.length > 0) return false;
      if (this.error) stream.abort(this.error);
      else if (this.#ended) stream.end(this.trailers);
      return !paused;
    };
    const resume = (): void => {
      paused = false;
      if (pump()) this.#source.resume();
    };
    // Only a body without a length can carry trailers in HTTP/1.1.
    const length = this.#ended && !this.trailers ? this.size : this.#source.length;
    const stream = new BodyStream({ resume, cancel: () => this.discard() }, length);
    this.#pump = pump;
    return stream;
  }

  discard(): void {
    clearTimeout(this.#timer);
    this.#done = undefined;
    heldBytes.release(this.size);
    this.size = 0;
    this.chunks.length = 0;
    this.#source.cancel();
  }

  #stop(outcome: HoldOutcome): void {
    const done = this.#done;
    this.#done = undefined;
    clearTimeout(this.#timer);
    done?.(outcome);
  }
}

/** Bytes that are all there, as a stream that hands them out at the pace of its reader. */
export function streamOf(chunks: readonly Buffer[], trailers?: Fields): BodyStream {
  let next = 0;
  const resume = (): void => {
    while (next < chunks.length) if (!stream.write(chunks[next++] as Buffer)) break;
    if (next >= chunks.length) stream.end(trailers);
  };
  const stream = new BodyStream({ resume, cancel() {} });
  return stream;
}

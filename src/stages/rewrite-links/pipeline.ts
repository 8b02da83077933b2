import { type BodySink, BodyStream, NO_BODY } from "../../http/body.js";
import { heldBytes } from "../../http/budget.js";
import type { Fields } from "../../http/fields.js";
import { codingOf, type ZlibStream } from "./codings.js";
import { markChanged } from "./headers.js";
import type { Rewriter } from "./rewriter.js";
import { SLICE_BYTES, scheduleSlice } from "./slices.js";

/** About what a decoder and an encoder take together, with their buffers. */
const CODEC_BYTES = 512 * 1024;

/** The body decompresses to more than the pipeline was allowed to read. */
export class DecodedTooLarge extends Error {
  /** Decoded bytes for each encoded one. */
  readonly ratio: number;

  constructor(ratio: number) {
    super("the body decompresses to more than the limit");
    this.ratio = ratio;
  }
}

/**
 * Decodes, rewrites and encodes a body as it flows. It works one slice at a time, and only while the reader of
 * `output` wants more, so a client that reads nothing holds about one slice. Whatever goes wrong aborts `output`.
 */
export class Pipeline implements BodySink {
  readonly output = new BodyStream({ resume: () => this.#resume(), cancel: () => this.#close() });
  readonly #source: BodyStream;
  readonly #coding: string;
  readonly #rewriter: Rewriter;
  readonly #maxDecoded: number;
  /** What has arrived and was not yet taken. */
  readonly #input = new ChunkQueue();
  /** What was rewritten and not yet passed on. */
  readonly #rewritten = new ChunkQueue();
  #state: "reading" | "flushing" | "closed" = "reading";
  #sourceEnded = false;
  #sourceError: Error | undefined;
  #trailers: Fields | undefined;
  #decoder: ZlibStream | undefined;
  #encoder: ZlibStream | undefined;
  #decodedBytes = 0;
  #wanted = false;
  /** Our share of the budget. */
  #reserved = 0;

  constructor(source: BodyStream, coding: string, rewriter: Rewriter, maxDecoded = Number.POSITIVE_INFINITY) {
    this.#source = source;
    this.#coding = coding;
    this.#rewriter = rewriter;
    this.#maxDecoded = maxDecoded;
  }

  write(chunk: Buffer): boolean {
    this.#input.push(chunk);
    this.#account();
    this.#wake();
    return this.#input.size < 2 * SLICE_BYTES;
  }

  end(trailers: Fields | undefined): void {
    this.#sourceEnded = true;
    this.#trailers = trailers;
    this.#wake();
  }

  /** What came before the break is still passed on. */
  abort(error: Error): void {
    this.#sourceError = error;
    this.end(undefined);
  }

  #resume(): void {
    this.#wanted = true;
    this.#wake();
  }

  readonly #wake = (): void => {
    if (this.#wanted && this.#state !== "closed") scheduleSlice(this.#runSlice);
  };

  readonly #runSlice = (): void =>
    this.#contain(() => {
      if (!this.#source.used) this.#source.pipeTo(this);
      if (this.#wanted && this.#work()) this.#wake();
      this.#account();
    });

  /** Returns false if it has to wait for the source or for zlib, which will wake it. */
  #work(): boolean {
    if (this.#encoder?.writableLength) return false;
    if (this.#rewritten.size === 0 && this.#state === "reading") {
      const piece = this.#coding === "identity" ? this.#takeInput() : this.#takeDecoded();
      const last =
        !piece && this.#sourceEnded && this.#input.size === 0 && (this.#decoder?.readableEnded ?? true);
      if (!piece && !last) return false;
      for (const chunk of this.#rewriter.write(piece ?? NO_BODY, last)) this.#rewritten.push(chunk);
      if (last) this.#state = "flushing";
    }
    // Twice a slice, so that what one slice has grown to is still one write.
    const ready = this.#rewritten.take(2 * SLICE_BYTES);
    if (ready && this.#encoder) this.#encoder.write(ready, this.#wake);
    else if (ready) this.#send(ready);
    if (this.#state !== "flushing" || this.#rewritten.size > 0) return true;
    if (this.#encoder && !this.#sourceError) this.#encoder.end();
    else if (this.#encoder?.writableLength) return true;
    else this.#finish();
    return false;
  }

  #takeInput(): Buffer | undefined {
    const piece = this.#input.take(SLICE_BYTES);
    if (this.#input.size === 0) this.#source.resume();
    return piece;
  }

  #takeDecoded(): Buffer | undefined {
    // The first two bytes tell the two kinds of `deflate` apart.
    if (!this.#decoder && this.#input.size < (this.#sourceEnded ? 1 : 2)) return undefined;
    const decoder = this.#decoder ?? this.#startCodecs();
    const piece: Buffer | null = decoder.read();
    if (piece) {
      this.#decodedBytes += piece.length;
      if (this.#decodedBytes <= this.#maxDecoded) return piece;
      throw new DecodedTooLarge(this.#decodedBytes / decoder.bytesWritten);
    }
    if (decoder.readableEnded) {
      // Like browsers, we ignore what follows the compressed data.
      if (this.#takeInput()) this.#wake();
    } else if (decoder.writableLength === 0 && !decoder.writableEnded) {
      const encoded = this.#takeInput();
      if (encoded) decoder.write(encoded, this.#wake);
      else if (this.#sourceEnded) decoder.end();
    }
    return undefined;
  }

  #startCodecs(): ZlibStream {
    const start = this.#takeInput() ?? NO_BODY;
    const coding = codingOf(this.#coding, start);
    if (!coding) throw new Error(`the coding ${this.#coding} cannot be read`);
    const fail = (error: Error): void => this.#fail(this.#sourceError ?? error);
    this.#encoder = coding
      .createEncoder()
      .on("error", fail)
      .on("data", (chunk: Buffer) => this.#contain(() => this.#send(chunk)))
      .on("end", () => this.#contain(() => this.#finish()));
    this.#decoder = coding.createDecoder().on("error", fail).on("readable", this.#wake).on("end", this.#wake);
    this.#decoder.write(start, this.#wake);
    return this.#decoder;
  }

  #send(chunk: Buffer): void {
    if (!this.output.write(chunk)) this.#wanted = false;
  }

  #finish(): void {
    this.#close();
    if (this.#trailers && this.#rewriter.changed) markChanged(this.#trailers);
    if (this.#sourceError) this.output.abort(this.#sourceError);
    else this.output.end(this.#trailers);
  }

  /** For work that the event loop or zlib starts, where nobody else could catch what it throws. */
  #contain(work: () => void): void {
    try {
      if (this.#state !== "closed") work();
    } catch (error) {
      this.#fail(error instanceof Error ? error : new Error(String(error)));
    }
  }

  #fail(error: Error): void {
    try {
      this.#close();
      this.output.abort(error);
    } catch {
      // A reader that cannot even be told of the failure is left to the transport's time limits.
    }
  }

  #close(): void {
    this.#state = "closed";
    this.#account();
    this.#decoder?.destroy();
    this.#encoder?.destroy();
    this.#source.cancel();
  }

  #account(): void {
    const buffers = this.#input.size + this.#rewritten.size + this.#rewriter.held;
    const held = this.#state === "closed" ? 0 : buffers + (this.#decoder ? CODEC_BYTES : 0);
    heldBytes.release(this.#reserved);
    heldBytes.reserve(held);
    this.#reserved = held;
  }
}

/** Bytes that come in chunks of any size, and leave in slices. */
class ChunkQueue {
  size = 0;
  readonly #chunks: Buffer[] = [];

  push(chunk: Buffer): void {
    if (chunk.length > 0) this.#chunks.push(chunk);
    this.size += chunk.length;
  }

  /** Undefined if it is empty. */
  take(most: number): Buffer | undefined {
    let count = 0;
    let size = 0;
    while (size < most && count < this.#chunks.length) size += (this.#chunks[count++] as Buffer).length;
    const taken = this.#chunks.splice(0, count);
    const final = taken.at(-1);
    if (final && size > most) {
      const cut = final.length - (size - most);
      taken[count - 1] = final.subarray(0, cut);
      this.#chunks.unshift(final.subarray(cut));
    }
    this.size -= Math.min(size, most);
    return taken.length > 1 ? Buffer.concat(taken) : taken[0];
  }
}

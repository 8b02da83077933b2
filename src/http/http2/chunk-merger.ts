import type { Readable } from "node:stream";

const SMALL_CHUNK = 1024;
/** So many DATA frames of one read from a socket pass one by one. Ordinary traffic has fewer. */
const UNMERGED_IN_A_READ = 128;
const MAX_MERGED = 1024;

/** Node gives the frames of one read as views of one buffer, and no two reads are parsed at once. */
let currentRead: ArrayBufferLike | undefined;
let framesInRead = 0;

/**
 * Stands between the DATA frames of a stream and its buffer, so that tiny frames cost no more than their bytes.
 * Otherwise each would keep all of its read alive, and thousands in a turn would each go through every stage.
 */
export class ChunkMerger {
  readonly #stream: Readable;
  readonly #push: (chunk: Buffer) => boolean;
  readonly #onManyFrames: (() => void) | undefined;
  #pending: Buffer[] | undefined;

  constructor(stream: Readable, push: (chunk: Buffer) => boolean, onManyFrames?: () => void) {
    this.#onManyFrames = onManyFrames;
    this.#stream = stream;
    this.#push = push;
  }

  /** Returns whether the stream wants more. */
  add(chunk: Buffer): boolean {
    const { buffer } = chunk;
    framesInRead = buffer === currentRead ? framesInRead + 1 : 1;
    currentRead = buffer;
    if (framesInRead === UNMERGED_IN_A_READ) this.#onManyFrames?.();
    if (chunk.length >= SMALL_CHUNK || (!this.#pending && framesInRead <= UNMERGED_IN_A_READ)) {
      this.flush();
      return this.#push(buffer.byteLength > 8 * chunk.length + SMALL_CHUNK ? copyOf([chunk]) : chunk);
    }
    if (!this.#pending) {
      this.#pending = [];
      setImmediate(() => this.flush());
    }
    if (this.#pending.push(chunk) === MAX_MERGED) this.flush();
    return this.#stream.readableLength < this.#stream.readableHighWaterMark;
  }

  flush(): void {
    const pending = this.#pending;
    this.#pending = undefined;
    if (pending) this.#push(copyOf(pending));
  }
}

/** Unlike `Buffer.concat`, it takes no part of a pool, which a small buffer would keep alive. */
function copyOf(chunks: readonly Buffer[]): Buffer {
  const copy = Buffer.allocUnsafeSlow(chunks.reduce((size, { length }) => size + length, 0));
  let offset = 0;
  for (const chunk of chunks) offset += chunk.copy(copy, offset);
  return copy;
}

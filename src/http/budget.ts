/**
 * Counts the bytes of bodies that one worker holds for its clients: documents being rewritten or recorded, and
 * whatever waits for a slow reader. Each holder has a limit of its own, but clients choose how many holders there are.
 */
export class MemoryBudget {
  readonly limit: number;
  #used = 0;
  readonly #retained = new Map<ArrayBufferLike, number>();

  constructor(limit: number) {
    this.limit = limit;
  }

  get used(): number {
    return this.#used;
  }

  /** Whether holders that can wait or stream should do so. */
  get exhausted(): boolean {
    return this.#used >= this.limit;
  }

  /** Whether half of it is spent. From then on, holders that read ahead should do less of that. */
  get underPressure(): boolean {
    return 2 * this.#used >= this.limit;
  }

  /** Counts `bytes` if they fit. If they do not, the caller must get by without holding them. */
  tryReserve(bytes: number): boolean {
    if (this.#used + bytes > this.limit) return false;
    this.#used += bytes;
    return true;
  }

  /** Counts bytes that are in memory already, whether they fit or not. */
  reserve(bytes: number): void {
    this.#used += bytes;
  }

  release(bytes: number): void {
    this.#used -= bytes;
  }

  /** Counts the memory behind a whole body, and only once however many clients are being sent it or a range of it. */
  retain({ buffer }: Buffer): void {
    const holders = this.#retained.get(buffer) ?? 0;
    if (holders === 0) this.reserve(buffer.byteLength);
    this.#retained.set(buffer, holders + 1);
  }

  /** Undoes one `retain`. */
  letGo({ buffer }: Buffer): void {
    const holders = this.#retained.get(buffer) ?? 0;
    if (holders > 1) this.#retained.set(buffer, holders - 1);
    else if (this.#retained.delete(buffer)) this.release(buffer.byteLength);
  }
}

/** One for the process, since its memory is one. */
export const heldBytes = new MemoryBudget(128 * 1024 * 1024);

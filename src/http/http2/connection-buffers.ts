import { heldBytes } from "../budget.js";

/** What a connection may hold however little of the budget is left. An HTTP/1.1 connection holds about as much. */
export const ALLOWANCE = 512 * 1024;
/** What a chunk costs beside its bytes. Without this, a body in frames of one byte would look small. */
export const CHUNK_OVERHEAD = 256;

/**
 * Turns Node's own limit off, as its `maxSessionMemory`. Node keeps counting the unsent bytes of a stream that was
 * reset, so a connection on which many downloads were cancelled would in the end refuse every new stream.
 */
export const UNLIMITED_SESSION_MEMORY = 2 ** 31 - 1;

const LARGEST_SLICE = 256 * 1024;
const SMALLEST_SLICE = 16 * 1024;
const RESUMED_IN_A_TURN = 4;

/**
 * Counts what the streams of one connection hold in memory, against the worker's budget. While that budget is under
 * pressure, it also makes the streams of a connection that is behind take turns at fetching more.
 */
export class ConnectionBuffers {
  /** Bytes that wait for the peer to read them. */
  unsent = 0;
  /** Bytes from the peer that wait for their consumer. */
  unread = 0;
  /** When a body last moved in either direction, or when the connection began to hold one. */
  movedAt = 0;
  /** When the peer last took bytes of any stream. */
  sentAt = 0;
  readonly #onChange: (before: number) => void;
  readonly #waiting: (() => void)[] = [];
  #resumeScheduled = false;

  /** `onChange` gets the earlier value of `held`. */
  constructor(onChange: (before: number) => void) {
    this.#onChange = onChange;
  }

  get held(): number {
    return this.unsent + this.unread;
  }

  /** Whether a stream may fetch more to send at once. If not, it should `wait`. */
  get hasRoom(): boolean {
    return this.#waiting.length === 0 && !this.#behind;
  }

  /**
   * How much a stream hands to the session at a time. Node puts all of that into one write, and reads nothing from
   * the peer until the write is over. So slices shrink as streams pile up, which keeps a write to about 2 MiB.
   */
  get sliceSize(): number {
    if (this.unsent <= ALLOWANCE) return LARGEST_SLICE;
    return Math.max(SMALLEST_SLICE, Math.floor((LARGEST_SLICE * ALLOWANCE) / this.unsent));
  }

  /** A negative number releases bytes. */
  addUnsent(bytes: number): void {
    this.unsent += bytes;
    this.#count(bytes);
    if (bytes < 0) this.#scheduleResume();
  }

  /** A negative number releases bytes. */
  addUnread(bytes: number): void {
    this.unread += bytes;
    this.#count(bytes);
  }

  noteSent(now: number): void {
    this.sentAt = this.movedAt = now;
  }

  /** Calls `resume` when it is this stream's turn. It must not throw. */
  wait(resume: () => void): void {
    this.#waiting.push(resume);
    this.#scheduleResume();
  }

  /** To be called at intervals, so that streams which the peer leaves unread cannot block the others for good. */
  resumeOne(): void {
    this.#waiting.shift()?.();
    this.#scheduleResume();
  }

  get #behind(): boolean {
    return this.unsent > ALLOWANCE && heldBytes.underPressure;
  }

  #count(bytes: number): void {
    const before = this.held - bytes;
    if (bytes < 0) heldBytes.release(-bytes);
    else heldBytes.reserve(bytes);
    if (before === 0) this.movedAt = performance.now();
    this.#onChange(before);
  }

  #scheduleResume(): void {
    if (this.#waiting.length === 0 || this.#resumeScheduled || this.#behind) return;
    this.#resumeScheduled = true;
    setImmediate(() => {
      this.#resumeScheduled = false;
      for (const resume of this.#waiting.splice(0, RESUMED_IN_A_TURN)) resume();
      this.#scheduleResume();
    });
  }
}

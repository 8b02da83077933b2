import type { Socket } from "node:net";

/** More than the answer to a PING in a TLS record, which a client can ask for without reading any body. */
const LEAST_PROGRESS = 64;
const WRITE_POLL_MS = 50;

interface Handle {
  readonly bytesWritten?: number;
  readonly writeQueueSize?: number;
  /** Under TLS, the TCP connection. */
  readonly _parent?: Handle;
  readStart?(): void;
  readStop?(): void;
}

/** A session reads and writes past its socket's stream. What we need to know and do there is on the socket's handle. */
export class SessionSocket {
  /** The bytes that the kernel had yet to take at the last `sample`. */
  queued = 0;
  readonly #socket: Socket & { _handle?: Handle | null };
  #taken = 0;
  #yielding = false;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /**
   * Whether the kernel has taken bytes since the last call. The session only hears when a whole write is over, which
   * can take minutes on a slow line.
   */
  sample(): boolean {
    const { bytesWritten = 0, writeQueueSize = 0 } = this.#tcp ?? {};
    const before = this.#taken;
    this.queued = writeQueueSize;
    this.#taken = bytesWritten - writeQueueSize;
    return this.#taken - before > LEAST_PROGRESS;
  }

  /** Reads no more in this turn. Otherwise Node reads up to 2 MiB, which can be 200,000 frames. */
  yieldTurn(): void {
    this.#socket._handle?.readStop?.();
    if (this.#yielding) return;
    this.#yielding = true;
    setImmediate(() => this.#readOn());
  }

  get #tcp(): Handle | undefined {
    const outer = this.#socket._handle;
    return outer?._parent ?? outer ?? undefined;
  }

  #readOn(): void {
    if (this.#socket.destroyed) return;
    // The session does not read while a write is stuck, so that a peer which reads nothing can ask for nothing more.
    if (this.#tcp?.writeQueueSize) {
      setTimeout(() => this.#readOn(), WRITE_POLL_MS);
      return;
    }
    this.#yielding = false;
    this.#socket._handle?.readStart?.();
  }
}

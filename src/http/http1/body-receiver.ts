import type { Socket } from "node:net";
import { type BodySource, BodyStream } from "../body.js";
import type { Limits } from "../limits.js";
import { after, NEVER } from "../watchdog.js";
import { BodyDecoder, type Framing } from "./body-decoder.js";

export interface ReceiverOptions {
  readonly framing: Framing;
  readonly limits: Limits;
  /** The longest silence, while we are willing to read. */
  readonly idleMs: number;
  /** The socket's chunks are views of a buffer that its next read overwrites. */
  readonly borrowed: boolean;
  /** The consumer wants bytes. */
  onDemand?(): void;
  onCancel(): void;
}

/** Turns a socket's bytes into a BodyStream, and the stream's backpressure into pauses of the socket. */
export class BodyReceiver implements BodySource {
  readonly stream: BodyStream;
  /** When the peer will have been silent for too long. */
  deadline = NEVER;
  private readonly socket: Socket;
  private readonly options: ReceiverOptions;
  private readonly decoder: BodyDecoder;

  constructor(socket: Socket, options: ReceiverOptions) {
    const { framing, limits } = options;
    this.socket = socket;
    this.options = options;
    this.decoder = new BodyDecoder(framing, limits);
    this.stream = new BodyStream(this, typeof framing === "number" ? framing : undefined);
  }

  /** Whether the last byte has been read. The owner then calls `end`. */
  get complete(): boolean {
    return this.decoder.done;
  }

  get endsWithConnection(): boolean {
    return this.decoder.framing === "close";
  }

  /** Returns the offset of the first byte that is not part of the body. Throws a ProtocolError. */
  receive(chunk: Buffer, start: number): number {
    const pieces: Buffer[] = [];
    const end = this.decoder.decode(chunk, start, pieces);
    this.deadline = after(this.options.idleMs);
    const first = pieces[0];
    if (!first) return end;
    // One write for each read, however small the peer cuts its chunks.
    const data = pieces.length === 1 && !this.options.borrowed ? first : Buffer.concat(pieces);
    if (!this.stream.write(data) && !this.complete) {
      this.socket.pause();
      this.deadline = NEVER;
    }
    return end;
  }

  end(): void {
    this.stream.end(this.decoder.trailers);
  }

  resume(): void {
    this.deadline = after(this.options.idleMs);
    this.options.onDemand?.();
    this.socket.resume();
  }

  cancel(): void {
    this.options.onCancel();
  }
}

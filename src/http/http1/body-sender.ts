import type { Socket } from "node:net";
import type { BodySink, BodyStream } from "../body.js";
import type { Fields } from "../fields.js";
import { after, NEVER } from "../watchdog.js";
import { Transfer } from "./scheduler.js";
import { fieldLines } from "./serialize.js";

export interface SenderOptions {
  readonly chunked: boolean;
  /** The longest that the peer may leave our bytes unread. */
  readonly stallMs: number;
  onEnd(): void;
  onAbort(): void;
  /** Hears what the body's producer throws when it is asked for more. */
  onException(error: unknown): void;
}

/** Frames a BodyStream onto a socket, at the pace that the peer reads. */
export class BodySender implements BodySink {
  /** When the peer will have stalled for too long. */
  deadline = NEVER;
  bytesSent = 0;
  readonly #socket: Socket;
  readonly #body: BodyStream;
  readonly #options: SenderOptions;
  #detached = false;
  readonly #transfer = new Transfer(() => this.#askForMore());

  constructor(socket: Socket, body: BodyStream, options: SenderOptions) {
    this.#socket = socket;
    this.#body = body;
    this.#options = options;
  }

  /** Sends the head at once, in one write with as much of the body as there is. */
  start(head: string): void {
    this.#socket.cork();
    if (head !== "") this.#socket.write(head, "latin1");
    this.#body.pipeTo(this);
    this.#socket.uncork();
  }

  /** For the socket's `drain` event. */
  drained(): void {
    this.deadline = NEVER;
    if (this.#transfer.mayContinue()) this.#askForMore();
  }

  /** Writes a byte that changes nothing, if the framing has one: a zero in front of the next chunk's size. */
  pad(): boolean {
    if (this.#options.chunked) this.#socket.write("0", "latin1");
    return this.#options.chunked;
  }

  cancel(): void {
    this.#body.cancel();
  }

  /** Writes nothing more and holds the body still, which leaves it to its owner to send again or cancel. */
  detach(): void {
    this.#detached = true;
  }

  write(chunk: Buffer): boolean {
    if (this.#detached) return false;
    const socket = this.#socket;
    this.bytesSent += chunk.length;
    if (this.bytesSent > (this.#body.length ?? Number.POSITIVE_INFINITY)) {
      // The peer would read the excess as another message.
      this.cancel();
      this.abort();
      return false;
    }
    if (this.#options.chunked) {
      socket.cork();
      socket.write(`${chunk.length.toString(16)}\r\n`, "latin1");
      socket.write(chunk);
      socket.write("\r\n", "latin1");
      socket.uncork();
    } else {
      socket.write(chunk);
    }
    this.#transfer.count(chunk.length);
    // Most writes reach the kernel at once. Pausing only when one did not saves two system calls each.
    if (socket.writableLength === 0 || !socket.writableNeedDrain) return this.#transfer.mayContinue();
    if (this.deadline === NEVER) this.deadline = after(this.#options.stallMs);
    return false;
  }

  end(trailers: Fields | undefined): void {
    if (this.#detached) return;
    if (this.bytesSent < (this.#body.length ?? 0)) {
      this.abort();
      return;
    }
    if (this.#options.chunked)
      this.#socket.write(`0\r\n${trailers ? fieldLines(trailers) : ""}\r\n`, "latin1");
    this.#options.onEnd();
  }

  abort(): void {
    // What came before the break is still the peer's to see.
    while (this.#socket.writableCorked > 0) this.#socket.uncork();
    this.#options.onAbort();
  }

  #askForMore(): void {
    // If the peer has stalled meanwhile, `drained` comes here again.
    if (this.#detached || this.deadline !== NEVER) return;
    try {
      this.#body.resume();
    } catch (error) {
      this.#options.onException(error);
    }
  }
}

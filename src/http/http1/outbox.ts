import { Buffer } from "node:buffer";
import { writeSync } from "node:fs";
import type { Socket } from "node:net";
import { descriptorOf, writeLatin1 } from "../internals.js";

/** Messages that fit are put together here, one after the other. Larger ones go out as head and body. */
const assembled = Buffer.allocUnsafeSlow(32 * 1024);

let waiting: Outbox[] = [];

function flushAll(): void {
  const outboxes = waiting;
  waiting = [];
  for (const outbox of outboxes) outbox.flush();
}

/**
 * Sends the whole messages of one connection, each by one system call.
 *
 * A message waits until this turn of the event loop has read all that there is, so that a peer that sleeps is woken
 * once for many messages. It then goes straight to the socket's descriptor, past the queue and the callbacks of
 * Node's streams. Whoever writes to the socket in another way, or closes it, must call `flush` first.
 */
export class Outbox {
  readonly #socket: Socket;
  /** Looked up at the first write. -1 for TLS, and wherever else we cannot write to one. */
  #descriptor: number | undefined;
  #head = "";
  #body: Buffer | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** The bytes that have not reached the kernel yet, by whichever way they were written. */
  get unsent(): number {
    return this.#socket.writableLength + (this.#body ? this.#head.length + this.#body.length : 0);
  }

  /** Whether a message waits for the end of this turn. */
  get holdsMessage(): boolean {
    return this.#body !== undefined;
  }

  /** `head` has one character for each byte. */
  send(head: string, body: Buffer): void {
    if (this.#body) this.flush();
    this.#head = head;
    this.#body = body;
    if (waiting.push(this) === 1) setImmediate(flushAll);
  }

  flush(): void {
    const socket = this.#socket;
    const head = this.#head;
    const body = this.#body;
    this.#head = "";
    this.#body = undefined;
    // The descriptor of a destroyed socket may be another connection's by now.
    if (!body || socket.destroyed) return;
    const size = head.length + body.length;
    if (size > assembled.length) {
      socket.cork();
      socket.write(head, "latin1");
      socket.write(body);
      socket.uncork();
      return;
    }
    writeLatin1(assembled, head);
    if (body.length > 0) assembled.set(body, head.length);
    const written = this.#writeDirectly(size);
    if (written < size) socket.write(Buffer.from(assembled.subarray(written, size)));
  }

  /** Returns how many bytes the kernel took. */
  #writeDirectly(size: number): number {
    const socket = this.#socket;
    this.#descriptor ??= "encrypted" in socket ? -1 : descriptorOf(socket);
    if (this.#descriptor < 0 || socket.writableLength > 0) return 0;
    try {
      return writeSync(this.#descriptor, assembled, 0, size);
    } catch {
      // The kernel's buffer is full, or the connection is broken. The stream waits for the one and reports the other.
      return 0;
    }
  }
}

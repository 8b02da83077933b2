import { constants, write } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { promisify } from "node:util";
import { Backoff, pause } from "../../util/backoff.js";
import { messageOf } from "../../util/log.js";
import type { Backlog } from "./backlog.js";
import type { Destination } from "./sink.js";

const writeSome = promisify(write);

/** Without O_NONBLOCK a FIFO would hold one of Node's threads, and with it the exit, for as long as nobody reads. */
const FLAGS = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK;
/** A socket, which is what systemd gives a service, cannot be opened by these names. */
const STANDARD_STREAMS = new Map<string, "stdout" | "stderr">([
  ["-", "stdout"],
  ["/dev/stdout", "stdout"],
  ["/dev/stderr", "stderr"],
]);
const FILE_CHUNK = 1024 * 1024;
/** Fits an empty pipe, so that a message on standard error does not land inside a line. */
const PIPE_CHUNK = 48 * 1024;
const NEWLINE = 0x0a;

/** A file, a FIFO, a device or standard output. */
export class FileDestination implements Destination {
  readonly #filename: string;
  #file: FileHandle | undefined;
  #chunk = PIPE_CHUNK;
  #stale = true;
  /** A failed write left half a line in the file. */
  #torn = false;
  #closed = false;

  constructor(filename: string) {
    this.#filename = filename;
  }

  async deliver(backlog: Backlog): Promise<void> {
    const fd = await this.#open();
    const lines = backlog.peek(this.#chunk);
    if (lines.length === 0) return;
    const bytes = Buffer.from(`${this.#torn ? "\n" : ""}${lines.join("\n")}\n`);
    const start = this.#torn ? 1 : 0;
    const { written, error } = await this.#write(fd, bytes);
    if (this.#closed) return;
    if (written > 0) this.#torn = bytes[written - 1] !== NEWLINE;
    if (!error) {
      backlog.remove(lines.length);
      return backlog.delivered();
    }
    const whole = bytes.subarray(start, written).filter((byte) => byte === NEWLINE).length;
    backlog.remove(whole);
    backlog.drop(lines.length - whole);
    throw new Error(`cannot write, so lines are dropped: ${messageOf(error)}`);
  }

  reopen(): void {
    this.#stale = true;
  }

  async disconnect(): Promise<void> {
    this.#closed = true;
    void this.#file?.close().catch(() => {});
  }

  async #open(): Promise<number> {
    const standard = STANDARD_STREAMS.get(this.#filename);
    // Node makes a pipe non-blocking when its stream is first asked for.
    if (standard) return process[standard].fd;
    if (this.#file && !this.#stale) return this.#file.fd;
    this.#stale = false;
    const old = this.#file;
    this.#file = undefined;
    try {
      this.#file = await open(this.#filename, FLAGS, 0o640);
      this.#chunk = (await this.#file.stat()).isFile() ? FILE_CHUNK : PIPE_CHUNK;
      return this.#file.fd;
    } catch (error) {
      throw new Error(`cannot open it, and will keep trying: ${messageOf(error)}`);
    } finally {
      // The old file is closed after the new one has opened, or the reader of a FIFO would see an end of file.
      await old?.close().catch(() => {});
    }
  }

  async #write(fd: number, bytes: Buffer): Promise<{ written: number; error?: unknown }> {
    const backoff = new Backoff(2, 100);
    let written = 0;
    while (written < bytes.length && !this.#closed) {
      try {
        written += (await writeSome(fd, bytes, written)).bytesWritten;
        backoff.reset();
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== "EAGAIN") return { written, error };
        await pause(backoff.next());
      }
    }
    return { written };
  }
}

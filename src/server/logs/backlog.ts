import type { Log } from "../../util/log.js";

const MAX_BYTES = 8 * 1024 * 1024;

/** The lines that a sink has yet to deliver, and what the operator is told about them. */
export class Backlog {
  readonly #name: string;
  readonly #log: Log;
  readonly #countDrops: (count: number) => void;
  #lines: string[] = [];
  #bytes = 0;
  /** The warnings that were logged since the sink last caught up. */
  readonly #said = new Set<"failing" | "full">();

  constructor(name: string, log: Log, countDrops: (count: number) => void) {
    this.#name = name;
    this.#log = log;
    this.#countDrops = countDrops;
  }

  get length(): number {
    return this.#lines.length;
  }

  /** When it is full the newest lines are dropped, since the oldest may be on their way. */
  add(lines: readonly string[], droppedBefore: number): void {
    let dropped = droppedBefore;
    for (const line of lines) {
      const bytes = this.#bytes + Buffer.byteLength(line);
      if (bytes > MAX_BYTES) dropped++;
      else {
        this.#lines.push(line);
        this.#bytes = bytes;
      }
    }
    if (dropped === 0) return;
    this.#countDrops(dropped);
    this.#sayOnce("full", "its buffer is full, so entries are dropped");
  }

  /** The oldest lines, up to about this total length. They stay in the backlog until `remove`. */
  peek(length: number): string[] {
    let count = 0;
    for (let left = length; left > 0 && count < this.#lines.length; count++) {
      left -= (this.#lines[count] as string).length + 1;
    }
    return this.#lines.slice(0, count);
  }

  /** Removes the oldest lines, except those that are to be tried `again`. */
  remove(count: number, again: readonly string[] = []): void {
    for (const line of this.#lines.splice(0, count, ...again)) this.#bytes -= Buffer.byteLength(line);
    for (const line of again) this.#bytes += Buffer.byteLength(line);
  }

  drop(count: number): void {
    this.remove(count);
    this.#countDrops(count);
  }

  failed(cause: string): void {
    this.#sayOnce("failing", cause);
  }

  delivered(): void {
    if (this.#said.size === 0 || this.#lines.length > 0) return;
    this.#said.clear();
    this.#log.info(`log ${this.#name}: works again`);
  }

  /** The sink has closed. */
  abandon(): void {
    if (this.length === 0) return;
    this.#log.warn(`log ${this.#name}: closed with ${this.length} entries undelivered`);
    this.drop(this.length);
  }

  #sayOnce(kind: "failing" | "full", message: string): void {
    if (!this.#said.has(kind)) this.#log.warn(`log ${this.#name}: ${message}`);
    this.#said.add(kind);
  }
}

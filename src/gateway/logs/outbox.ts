/** What one worker has for one sink. A line has no line break. */
export interface Parcel {
  readonly sink: string;
  readonly lines: string[];
  dropped: number;
}

/** Hands parcels to the writer. No more are sent until it has settled. */
export type SendLogs = (parcels: readonly Parcel[]) => Promise<void> | void;

const GATHER_MS = 25;
/** For each sink. Reached only while the writer takes nothing. */
const MAX_BYTES = 4 * 1024 * 1024;

/** Gathers lines, so that many requests share one message to the writer. */
export class LogOutbox {
  readonly #send: SendLogs;
  readonly #waiting = new Map<string, { parcel: Parcel; bytes: number }>();
  #timer: NodeJS.Timeout | undefined;
  #sending: Promise<void> = Promise.resolve();

  constructor(send: SendLogs) {
    this.#send = send;
  }

  add(sink: string, line: string): void {
    let waiting = this.#waiting.get(sink);
    if (!waiting) {
      waiting = { parcel: { sink, lines: [], dropped: 0 }, bytes: 0 };
      this.#waiting.set(sink, waiting);
    }
    const bytes = waiting.bytes + Buffer.byteLength(line);
    if (bytes > MAX_BYTES) waiting.parcel.dropped++;
    else {
      waiting.parcel.lines.push(line);
      waiting.bytes = bytes;
    }
    this.#timer ??= setTimeout(() => void this.flush(), GATHER_MS);
  }

  /** Resolves when the writer has all lines so far, or has gone. */
  flush(): Promise<void> {
    this.#sending = this.#sending.then(() => this.#sendWaiting()).catch(() => {});
    return this.#sending;
  }

  async #sendWaiting(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const parcels = [...this.#waiting.values()].map(({ parcel }) => parcel);
    this.#waiting.clear();
    if (parcels.length > 0) await this.#send(parcels);
  }
}

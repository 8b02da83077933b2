import { spanOf } from "./attributes.js";
import { encodeSpan } from "./otlp.js";
import type { SpanRecord } from "./records.js";

/** Records that wait much longer would outlive the young generation of the heap. */
const GATHER_MS = 75;
/** Encoding this many holds requests up for about a millisecond. */
const MAX_RECORDS = 256;

/**
 * Gathers a worker's records, and encodes many at a time. Code that runs only for every hundredth request is never in
 * the processor's cache, and pushes that of the other requests out.
 */
export class SpanBuffer {
  readonly #send: (span: string) => void;
  #records: SpanRecord[] = [];
  #timer: NodeJS.Timeout | undefined;

  /** `send` gets each span, encoded. */
  constructor(send: (span: string) => void) {
    this.#send = send;
  }

  add(record: SpanRecord): void {
    if (this.#records.push(record) >= MAX_RECORDS) this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), GATHER_MS);
  }

  flush(): void {
    const records = this.#records;
    this.#records = [];
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const record of records) this.#send(encodeSpan(spanOf(record), record.request.protocol));
  }
}

import type { Http2Session } from "node:http2";
import { heldBytes } from "../budget.js";

/** What a peer may send on one stream, ahead of a slow consumer. */
export const STREAM_WINDOW = 256 * 1024;
const NARROW_STREAM_WINDOW = 32 * 1024;
/** What may be on the wire for all streams together. Node renews it as bytes arrive, whether they are read or not. */
export const CONNECTION_WINDOW = 4 * 1024 * 1024;

/** Narrows the window of every stream of a session while the worker is short of memory (RFC 9113, 6.9.2). */
export class ReceiveWindow {
  readonly #session: Http2Session;
  #narrow = false;

  constructor(session: Http2Session) {
    this.#session = session;
  }

  narrowUnderPressure(): void {
    if (!this.#narrow && heldBytes.underPressure) this.#set(true);
  }

  /** Waits until the pressure is well past, so that the window does not change back and forth. */
  restore(): void {
    if (this.#narrow && 4 * heldBytes.used < heldBytes.limit) this.#set(false);
  }

  #set(narrow: boolean): void {
    const session = this.#session;
    // Node ends a session that has many unacknowledged SETTINGS. This way there are three at most.
    if (session.destroyed || (!narrow && session.pendingSettingsAck)) return;
    this.#narrow = narrow;
    session.settings({ initialWindowSize: narrow ? NARROW_STREAM_WINDOW : STREAM_WINDOW });
  }
}

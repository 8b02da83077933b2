import type { UpstreamError } from "../../http/client.js";

const FAILURES_BEFORE_REST = 3;
const FIRST_REST_MS = 1000;
const LONGEST_REST_MS = 10_000;

/** What real requests have shown of one server's health. Times are those of `performance.now`. */
export class Resting {
  /** Others are preferred until then. 0 while the server is well. */
  until = 0;
  /** The failure that began or prolonged the rest. */
  cause = "";
  #failures = 0;
  #restMs = 0;
  #onTrial = false;

  /** The first request after a rest is a trial: the rest goes on for all others while it is under way. */
  chosen(now: number): void {
    if (this.until === 0 || now < this.until) return;
    this.#onTrial = true;
    this.until = now + this.#restMs;
  }

  /** The head of an answer ends the rest, as its body may be a stream that never ends. */
  answered(): void {
    this.until = 0;
    this.#onTrial = false;
  }

  completed(): void {
    this.#failures = 0;
    this.#restMs = 0;
  }

  /** Returns whether a rest begins. One request can be to blame for any fault but a failure to connect. */
  failed(error: UpstreamError, now: number): boolean {
    const wasResting = this.until !== 0;
    // Requests that fail together are one piece of news.
    if (wasResting && !this.#onTrial) return false;
    if (!wasResting && ++this.#failures < FAILURES_BEFORE_REST && error.fault !== "connect") return false;
    this.#restMs = Math.min(this.#restMs * 2 || FIRST_REST_MS, LONGEST_REST_MS);
    this.until = now + this.#restMs;
    this.#onTrial = false;
    this.cause = error.message;
    return !wasResting;
  }
}

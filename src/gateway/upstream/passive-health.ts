import type { UpstreamError } from "../../http/client.js";

const FAILURES_BEFORE_EJECTION = 3;
const FIRST_EJECTION_MS = 1000;
const LONGEST_EJECTION_MS = 10_000;

/**
 * Passive health checking, which Envoy calls outlier detection. A server that fails real requests is ejected for a
 * while, so that others are preferred. The manual and the log call that "resting". Times are those of
 * `performance.now`.
 */
export class PassiveHealth {
  /** When the ejection ends. It is 0 while the server is healthy. */
  ejectedUntil = 0;
  /** The message of the failure that began or extended the ejection. */
  cause = "";
  #failures = 0;
  #ejectionMs = 0;
  #probing = false;

  /** The first request after an ejection probes the server. It stays ejected for other requests meanwhile. */
  onRequest(now: number): void {
    if (this.ejectedUntil === 0 || now < this.ejectedUntil) return;
    this.#probing = true;
    this.ejectedUntil = now + this.#ejectionMs;
  }

  /** The head of a response is enough to end the ejection, since its body may be a stream that never ends. */
  onResponse(): void {
    this.ejectedUntil = 0;
    this.#probing = false;
  }

  onSuccess(): void {
    this.#failures = 0;
    this.#ejectionMs = 0;
  }

  /**
   * Returns whether an ejection begins. A failure to connect ejects at once. Other faults must repeat, since a single
   * bad request could have caused them.
   */
  onFailure(error: UpstreamError, now: number): boolean {
    const wasEjected = this.ejectedUntil !== 0;
    // Requests that were already under way when the server was ejected do not extend the ejection.
    if (wasEjected && !this.#probing) return false;
    if (!wasEjected && ++this.#failures < FAILURES_BEFORE_EJECTION && error.fault !== "connect") return false;
    this.#ejectionMs = Math.min(this.#ejectionMs * 2 || FIRST_EJECTION_MS, LONGEST_EJECTION_MS);
    this.ejectedUntil = now + this.#ejectionMs;
    this.#probing = false;
    this.cause = error.message;
    return !wasEjected;
  }
}

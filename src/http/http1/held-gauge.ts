import { heldBytes } from "../budget.js";

/**
 * What one connection holds of the worker's budget. It is measured at each tick of the watchdog, which costs a
 * request nothing and counts only what stays in memory for a while.
 */
export class HeldGauge {
  #bytes = 0;

  set(bytes: number): void {
    if (bytes > this.#bytes) heldBytes.reserve(bytes - this.#bytes);
    else if (bytes < this.#bytes) heldBytes.release(this.#bytes - bytes);
    this.#bytes = bytes;
  }
}

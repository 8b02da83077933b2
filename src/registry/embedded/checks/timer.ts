/** Node fires a timer with a longer delay at once. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

/** One timer that can be set again, for any length of time. */
export class ResettableTimer {
  #timer: NodeJS.Timeout | undefined;

  get isSet(): boolean {
    return this.#timer !== undefined;
  }

  set(ms: number, ring: () => void): void {
    this.clear();
    this.#timer = setTimeout(
      () => {
        this.#timer = undefined;
        if (ms > MAX_TIMEOUT_MS) this.set(ms - MAX_TIMEOUT_MS, ring);
        else ring();
      },
      Math.max(0, Math.min(ms, MAX_TIMEOUT_MS)),
    );
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}

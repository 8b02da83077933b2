/** Closes replaced clients after a delay, in which their calls can finish, or at once when their owner closes. */
export class DelayedCloses {
  readonly #delayMs: number;
  readonly #pending = new Set<() => Promise<void>>();

  constructor(delayMs: number) {
    this.#delayMs = delayMs;
  }

  add(close: () => unknown): void {
    const closeNow = async (): Promise<void> => {
      clearTimeout(timer);
      this.#pending.delete(closeNow);
      await close();
    };
    const timer = setTimeout(closeNow, this.#delayMs).unref();
    this.#pending.add(closeNow);
  }

  async flush(): Promise<void> {
    await Promise.all([...this.#pending].map((closeNow) => closeNow()));
  }
}

/** Answers that are outstanding, and a wait for them that a silent or failing registry cannot prolong. */
export class Awaited {
  readonly #keys = new Set<string>();
  readonly #silenceMs: number;
  #wait: { readonly done: Promise<void>; readonly end: () => void } | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(silenceMs: number) {
    this.#silenceMs = silenceMs;
  }

  expect(key: string): void {
    this.#keys.add(key);
    if (this.#wait) return;
    let end = (): void => {};
    const done = new Promise<void>((resolve) => {
      end = resolve;
    });
    this.#wait = { done, end };
    this.giveUpAfter(this.#silenceMs);
  }

  /** The answer has come, or is no longer of interest. */
  settle(key: string): void {
    if (!this.#keys.delete(key)) return;
    if (this.#keys.size === 0) this.giveUp();
    else this.giveUpAfter(this.#silenceMs);
  }

  /** Ends the wait after this time, unless another answer comes first. */
  giveUpAfter(ms: number): void {
    clearTimeout(this.#timer);
    if (this.#wait) this.#timer = setTimeout(() => this.giveUp(), ms);
  }

  giveUp(): void {
    clearTimeout(this.#timer);
    this.#keys.clear();
    this.#wait?.end();
    this.#wait = undefined;
  }

  /** Undefined if nothing is outstanding. */
  get pending(): Promise<void> | undefined {
    return this.#wait?.done;
  }
}

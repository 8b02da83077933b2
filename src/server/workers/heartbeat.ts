const BEAT_MS = 500;

/**
 * Pings a process, and measures how long it has left a ping unanswered. It counts its own beats and not the time on
 * the clock, so a pause of this process, or of the whole machine, is not taken for the other's silence.
 */
export class Heartbeat {
  silentMs = 0;
  readonly #timer: NodeJS.Timeout;
  #unanswered = false;

  /** `onSilence` is called on each beat that finds the last ping unanswered. */
  constructor(ping: () => Promise<unknown>, onSilence: () => void) {
    const answered = (): void => {
      this.#unanswered = false;
      this.silentMs = 0;
    };
    this.#timer = setInterval(() => {
      if (this.#unanswered) {
        this.silentMs += BEAT_MS;
        onSilence();
      } else {
        this.#unanswered = true;
        // A ping that fails has not been answered.
        ping().then(answered, () => {});
      }
    }, BEAT_MS).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}

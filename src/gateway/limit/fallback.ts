import { Counters } from "../../store/counters.js";
import type { Count, Tally } from "../../store/port.js";

/** Counts in this process while the store is down, going on from what the store said last. */
export class Fallback {
  readonly #counters = new Counters();

  /** Raises the counter to the store's tally, which includes the other workers and gateways. */
  follow(key: string, { count, remainingMs }: Tally): void {
    const windowMs = Math.max(1, remainingMs);
    const behind = count - this.count({ key, amount: 1, windowMs }).count;
    if (behind > 0) this.count({ key, amount: behind, windowMs });
  }

  count(count: Count): Tally {
    return this.#counters.count([count])[0] as Tally;
  }
}

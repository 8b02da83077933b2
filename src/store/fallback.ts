import { Counters } from "./counters.js";
import type { CounterState, Increment } from "./port.js";

/** A worker's increment, with the count that this worker knows the counter to have reached. */
export interface LocalIncrement extends Increment {
  readonly atLeast: number;
}

/** Counts in the primary's `FallbackCounters`, so that a gateway's workers share a quota even without the store. */
export type CountInGateway = (counts: readonly LocalIncrement[]) => Promise<readonly CounterState[]>;

/** Counts in this process while the store is down, starting from the last counts that the store returned. */
export class FallbackCounters {
  readonly #counters = new Counters();

  /** Raises the local counter to the store's count, which includes the other workers and gateways. */
  follow(key: string, { count, remainingMs }: CounterState, amount: number): void {
    const windowMs = Math.max(1, remainingMs);
    const behind = count - this.count({ key, amount, windowMs }).count;
    if (behind > 0) this.count({ key, amount: behind, windowMs });
  }

  merge({ atLeast, ...count }: LocalIncrement): CounterState {
    const tally = this.count(count);
    return tally.count < atLeast ? this.count({ ...count, amount: atLeast - tally.count }) : tally;
  }

  count(count: Increment): CounterState {
    return this.#counters.count([count])[0] as CounterState;
  }
}

import { Counters } from "./counters.js";
import type { CounterState, Increment } from "./port.js";

/** A worker's increment, with the count that this worker knows the counter to have reached. */
export interface LocalIncrement extends Increment {
  readonly atLeast: number;
}

/** Counts in the primary's `FallbackCounters`, so that a gateway's workers share a quota even without the store. */
export type CountInGateway = (counts: readonly LocalIncrement[]) => Promise<readonly CounterState[]>;

/** The same increment for a counter whose window must end when another's does. A token bucket has no end. */
export const endingIn = (increment: Increment, remainingMs: number): Increment =>
  increment.capacity === undefined ? { ...increment, windowMs: Math.max(1, remainingMs) } : increment;

/** Counts in this process while the store is down, starting from the last counts that the store returned. */
export class FallbackCounters {
  readonly #counters = new Counters();

  /** Raises the local counter to the store's count, which includes the other workers and gateways. */
  follow(increment: Increment, { count, remainingMs }: CounterState): void {
    const aligned = endingIn(increment, remainingMs);
    const behind = count - this.count(aligned).count;
    if (behind > 0) this.count({ ...aligned, amount: behind });
  }

  merge({ atLeast, ...count }: LocalIncrement): CounterState {
    const tally = this.count(count);
    if (tally.count >= atLeast) return tally;
    return { ...this.count({ ...count, amount: atLeast - tally.count }), count: atLeast };
  }

  count(count: Increment): CounterState {
    return this.#counters.count([count])[0] as CounterState;
  }
}

import { heldBytes } from "../budget.js";
import { unwatch, type Watched, watch } from "../watchdog.js";
import { ALLOWANCE, type ConnectionBuffers } from "./connection-buffers.js";

/** While the budget is spent: how long a connection may stand still if it holds more than its allowance. */
const LARGE_STALL_MS = 1000;
/** The same for any connection that leaves an answer unread. */
const SMALL_STALL_MS = 5000;

export interface Sheddable {
  readonly buffers: ConnectionBuffers;
  /** Ends the streams that hold memory. */
  shed(): void;
}

const excessOf = (held: number): number => Math.max(0, held - ALLOWANCE);

/**
 * Takes memory back from clients' connections. Flow control cannot do that: each stream holds a little before anyone
 * knows whether its client reads, and clients choose the number of streams.
 */
class Overload implements Watched {
  readonly #connections = new Set<Sheddable>();
  /** What all connections hold beyond their allowances. */
  #excess = 0;
  #shedScheduled = false;

  add(connection: Sheddable): void {
    this.#connections.add(connection);
    watch(this);
  }

  delete(connection: Sheddable): void {
    this.#connections.delete(connection);
    if (this.#connections.size === 0) unwatch(this);
  }

  /** Hears that a connection's buffers have grown or shrunk. */
  update(before: number, held: number): void {
    this.#excess += excessOf(held) - excessOf(before);
    if (this.#excess <= heldBytes.limit || this.#shedScheduled) return;
    this.#shedScheduled = true;
    // The limit is kept even if every client reads a little. The caller is in the middle of a write, hence the tick.
    process.nextTick(() => {
      this.#shed(
        ({ held }) => held > ALLOWANCE,
        () => this.#excess <= heldBytes.limit,
      );
      this.#shedScheduled = false;
    });
  }

  checkDeadlines(now: number): void {
    if (!heldBytes.exhausted) return;
    this.#shed(
      ({ held, unsent, movedAt }) =>
        held > ALLOWANCE ? movedAt + LARGE_STALL_MS < now : unsent > 0 && movedAt + SMALL_STALL_MS < now,
      () => !heldBytes.exhausted,
    );
  }

  /** Those go first that have held the most for the longest. */
  #shed(isCandidate: (buffers: ConnectionBuffers) => boolean, isEnough: () => boolean): void {
    const now = performance.now();
    const weight = ({ buffers }: Sheddable): number => buffers.held * (now - buffers.movedAt + 1);
    const candidates = [...this.#connections].filter(({ buffers }) => isCandidate(buffers));
    for (const connection of candidates.sort((a, b) => weight(b) - weight(a))) {
      if (isEnough()) return;
      connection.shed();
    }
  }
}

/** One for the process, like the budget. */
export const overload = new Overload();

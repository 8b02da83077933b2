/**
 * Keeps the turns of the event loop short. libuv reads up to 32 times from each socket in a turn, but accepts only
 * one connection. If busy connections did all that they could, new ones would wait for seconds in the kernel's
 * queue. So work beyond a turn's share waits here, first come, first served.
 */

/** The bytes of bodies that one turn reads and writes, which takes about half a millisecond. */
const TURN_BYTES = 1024 * 1024;
/** A body moves this much before it may have to wait, so a stream of small messages hardly ever does. */
const QUANTUM_BYTES = 128 * 1024;
/** What a turn did beyond its share is taken from the next ones, up to this much. */
const MAX_DEBT_BYTES = 32 * TURN_BYTES;
/** While connections are arriving, each lets this many requests start before the next is accepted. */
const STARTS_PER_ACCEPT = 4;

let spentBytes = 0;
const waitingTransfers: Transfer[] = [];
let accepted = 0;
let startsLeft = Number.POSITIVE_INFINITY;
const waitingStarts: (() => void)[] = [];
let scheduled = false;

/** One body's use of the event loop. */
export class Transfer {
  /** Since it last had its turn. */
  #bytes = 0;
  #waiting = false;
  readonly #resume: () => void;

  /** `resume` must not throw. */
  constructor(resume: () => void) {
    this.#resume = resume;
  }

  count(bytes: number): void {
    this.#bytes += bytes;
    spentBytes += bytes;
    scheduleTurnEnd();
  }

  /** If not, the caller stops until `resume` is called. */
  mayContinue(): boolean {
    if (this.#waiting) return false;
    if (this.#bytes < QUANTUM_BYTES) return true;
    if (spentBytes < TURN_BYTES && waitingTransfers.length === 0) {
      this.#bytes = 0;
      return true;
    }
    this.#waiting = true;
    waitingTransfers.push(this);
    scheduleTurnEnd();
    return false;
  }

  /** Gives it its turn, and returns how many bytes it is likely to read and write in it. */
  wake(): number {
    const bytes = this.#bytes;
    this.#bytes = 0;
    this.#waiting = false;
    this.#resume();
    return 2 * bytes;
  }
}

/** More connections may be waiting behind this one, so the next turn starts only a few requests. */
export function noteAccepted(): void {
  accepted++;
  scheduleTurnEnd();
}

/** Counts the start of a request. If it may not start in this turn, the caller waits with `startLater`. */
export const mayStart = (): boolean => startsLeft-- > 0;

/** Calls `start`, which must not throw, in a later turn in which a request may start. */
export function startLater(start: () => void): void {
  waitingStarts.push(start);
  scheduleTurnEnd();
}

function scheduleTurnEnd(): void {
  if (scheduled) return;
  scheduled = true;
  setImmediate(endTurn);
}

function endTurn(): void {
  scheduled = false;
  spentBytes = Math.min(Math.max(0, spentBytes - TURN_BYTES), MAX_DEBT_BYTES);
  startsLeft = accepted > 0 ? accepted * STARTS_PER_ACCEPT : Number.POSITIVE_INFINITY;
  // A limit or a debt must end with a turn, even if nothing else happens in it.
  if (accepted > 0 || spentBytes > 0) scheduleTurnEnd();
  accepted = 0;

  for (const start of waitingStarts.splice(0, startsLeft)) start();
  let room = TURN_BYTES - spentBytes;
  // A transfer that is woken here and stops again waits for the next turn.
  for (let left = waitingTransfers.length; left > 0 && room > 0; left--) {
    room -= waitingTransfers.shift()?.wake() ?? 0;
  }
  if (waitingStarts.length > 0 || waitingTransfers.length > 0) scheduleTurnEnd();
}

import { hash, randomBytes } from "node:crypto";
import { takeTokens } from "./bucket.js";
import type { CounterState, Increment } from "./port.js";

const BUCKETS = 16_384;
const SLOTS_PER_BUCKET = 32;

// A slot is three numbers: the key's fingerprint, and then the count and the window's end, at these offsets.
const COUNT = 1;
const END = 2;
const SLOT = 3;
const BUCKET = SLOT * SLOTS_PER_BUCKET;

function readNumber(digest: string, from: number, to: number): number {
  let number = 0;
  for (let index = from; index < to; index++) number = number * 256 + digest.charCodeAt(index);
  return number;
}

/**
 * Fixed-window counters in a hash table of 12 MiB, however many keys there are and however long they are. A key is
 * identified by 62 bits of a salted hash, so a client cannot choose a key that collides with another client's.
 *
 * Each bucket is ordered by last use. When one is full, the counter with the lowest count in its older half is
 * evicted. So a flood of new keys evicts neither an active client nor one with a higher count.
 */
export class Counters {
  readonly #salt = randomBytes(16).toString("hex");
  #slots: Float64Array | undefined;

  count(counts: readonly Increment[]): CounterState[] {
    this.#slots ??= new Float64Array(BUCKETS * BUCKET);
    const slots = this.#slots;
    const now = Math.floor(performance.now());
    return counts.map(({ key, amount, windowMs, capacity }) => {
      const digest = hash("sha256", this.#salt + key, "binary");
      const first = (readNumber(digest, 0, 2) % BUCKETS) * BUCKET;
      const fingerprint = readNumber(digest, 2, 8);
      const slot = findSlot(slots, first, fingerprint, now);
      const left = slots[slot] === fingerprint ? (slots[slot + END] as number) - now : 0;
      const tokens = capacity === undefined ? undefined : takeTokens(left, amount, capacity, windowMs);
      const count = tokens?.count ?? (left > 0 ? (slots[slot + COUNT] as number) + amount : amount);
      const remainingMs = tokens?.remainingMs ?? (left > 0 ? Math.min(left, windowMs) : windowMs);
      if (count === 0 && amount === 0) return { count, remainingMs };
      slots.copyWithin(first + SLOT, first, slot);
      slots[first] = fingerprint;
      slots[first + COUNT] = count;
      slots[first + END] = now + (tokens?.fullInMs ?? remainingMs);
      return { count, remainingMs };
    });
  }
}

/** Returns the key's own slot, or else a free one, or else the one to evict. */
function findSlot(slots: Float64Array, first: number, fingerprint: number, now: number): number {
  let spare = first;
  let lowest = Number.POSITIVE_INFINITY;
  for (let slot = first; slot < first + BUCKET; slot += SLOT) {
    if (slots[slot] === fingerprint) return slot;
    const ended = (slots[slot + END] as number) <= now;
    const worth = ended ? -1 : (slots[slot + COUNT] as number);
    if ((ended || slot >= first + BUCKET / 2) && worth <= lowest) {
      spare = slot;
      lowest = worth;
    }
  }
  return spare;
}

/** Shares the event loop between the bodies that are being rewritten and all other clients. */

/** The most text that is rewritten before the event loop gets a turn. */
export const SLICE_BYTES = 32 * 1024;

/** How long slices may run in one turn of the event loop, however many bodies wait. */
const TURN_MS = 2;

const waiting = new Set<() => void>();
let scheduled = false;

/** Calls `slice` soon, after those that asked earlier. It must not throw. Asking twice counts once. */
export function scheduleSlice(slice: () => void): void {
  waiting.add(slice);
  if (scheduled) return;
  scheduled = true;
  setImmediate(runTurn);
}

function runTurn(): void {
  const deadline = performance.now() + TURN_MS;
  // A slice that asks again joins the end of the set, and so of this loop.
  for (const slice of waiting) {
    waiting.delete(slice);
    slice();
    if (performance.now() >= deadline) break;
  }
  scheduled = waiting.size > 0;
  if (scheduled) setImmediate(runTurn);
}

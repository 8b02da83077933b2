import type { CounterState } from "./port.js";

/** A token may be taken early by half the time that it needs, up to this. A client at the very rate has some jitter. */
export const MAX_EARLY_MS = 500;

/**
 * Takes tokens from a bucket that will be full in `fullInMs`, and tells when it will be full then. The script in
 * `redis/count.ts` does the same.
 */
export function takeTokens(
  fullInMs: number,
  amount: number,
  capacity: number,
  windowMs: number,
): CounterState & { readonly fullInMs: number } {
  const tokenMs = windowMs / capacity;
  const early = Math.min(0.5, MAX_EARLY_MS / tokenMs);
  const before = Math.max(0, fullInMs) / tokenMs;
  const gone = Math.max(0, Math.ceil(before - early));
  const after = before + Math.max(0, Math.min(amount, capacity - gone));
  const remainingMs = Math.ceil(Math.max(0, after - early - (capacity - 1)) * tokenMs);
  return { count: gone + amount, remainingMs, fullInMs: after * tokenMs };
}

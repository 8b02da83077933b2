import { createCipheriv, createHash } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";

/** Only a hang takes this long. */
export const PATIENCE_MS = 45_000;

export const checksum = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** Bytes that only this ID gives, so that a piece of another's body never fits. */
export function bytesOf(id, size) {
  const key = createHash("sha256").update(id).digest();
  return createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** A seeded source of whole numbers below a bound. */
export function seeded(seed) {
  let draws = 0;
  return (bound) => Number.parseInt(checksum(`${seed}/${draws++}`).slice(0, 12), 16) % bound;
}

export function* pieces(bytes, count) {
  const size = Math.ceil(bytes.length / count);
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** Waits for a condition; one that throws does not hold yet. */
export async function until(what, condition) {
  const deadline = performance.now() + PATIENCE_MS;
  let last = "";
  while (performance.now() < deadline) {
    try {
      if (await condition()) return;
    } catch (error) {
      last = ` (${error.message})`;
    }
    await delay(50);
  }
  throw new Error(`waited in vain until ${what}${last}`);
}

import { expect, it } from "vitest";
import { Backoff, TokenBucket } from "./backoff.js";

it("doubles up to the cap, with jitter, until it is reset", () => {
  const backoff = new Backoff(100, 400);
  const shares = [100, 200, ...Array(2000).fill(400)].map((full) => backoff.next() / full);
  expect(shares.filter((share) => !(share >= 0.5 && share <= 1))).toEqual([]);
  expect(new Set(shares).size).toBeGreaterThan(100);
  backoff.reset();
  expect(backoff.next()).toBeLessThanOrEqual(100);
});

it("lets a burst pass, and holds the next taker until its signal aborts", async () => {
  const bucket = new TokenBucket(0.001, 2);
  const controller = new AbortController();
  let passed = 0;
  const takers = [1, 2, 3].map(() => bucket.take(controller.signal).then(() => passed++));
  await expect.poll(() => passed).toBe(2);
  controller.abort();
  await Promise.all(takers);
  expect(passed).toBe(3);
});

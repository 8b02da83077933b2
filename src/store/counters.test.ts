import { afterEach, expect, test, vi } from "vitest";
import { Counters } from "./counters.js";

afterEach(() => void vi.useRealTimers());

const add = (counters: Counters, key: string, amount = 1, windowMs = 3_600_000) =>
  counters.count([{ key, amount, windowMs }])[0];

test("a window ends on time, whatever is counted in it", () => {
  vi.useFakeTimers();
  const counters = new Counters();
  add(counters, "a", 1, 1000);
  vi.advanceTimersByTime(999);
  expect(add(counters, "a", 1, 1000)).toEqual({ count: 2, remainingMs: 1 });
  vi.advanceTimersByTime(1);
  expect(add(counters, "a", 1, 1000)).toEqual({ count: 1, remainingMs: 1000 });
});

test("100,000 clients are all counted exactly", () => {
  const counters = new Counters();
  const counts = Array.from({ length: 100_000 }, (_, n) => ({ key: `${n}`, amount: 1, windowMs: 3_600_000 }));
  counters.count(counts);
  expect(counters.count(counts).filter(({ count }) => count !== 2)).toEqual([]);
});

test("a million new keys displace old ones, but no client that is active or has counted more", () => {
  const counters = new Counters();
  const early = Array.from({ length: 100 }, (_, n) => `early ${n}`);
  for (const key of early) add(counters, key, 1000);
  add(counters, "heavy", 5000);
  for (let n = 0; n < 1_000_000; n++) {
    add(counters, `flood ${n}`, 1000);
    if (n % 10_000 === 0) add(counters, "active");
  }
  expect(add(counters, "active")?.count).toBe(101);
  expect(add(counters, "heavy")?.count).toBe(5001);
  expect(early.filter((key) => add(counters, key)?.count === 1).length).toBeGreaterThan(50);
});

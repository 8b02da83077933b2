import { expect, test } from "vitest";
import { takeTokens } from "./bucket.js";

/** The times, among those given, at which a request passes a bucket of `capacity` that earns a token every 100 ms. */
function passing(times: number[], capacity: number) {
  let fullAt = 0;
  return times.filter((now) => {
    const { count, fullInMs } = takeTokens(fullAt - now, 1, capacity, capacity * 100);
    fullAt = now + fullInMs;
    return count <= capacity;
  });
}

test("a flood gets the burst and then the average", () => {
  const flood = Array.from({ length: 500 }, (_, index) => index);
  expect(passing(flood, 3)).toEqual([0, 1, 2, 50, 150, 250, 350, 450]);
});

test("a pause earns no more than the burst", () => {
  expect(passing([0, 9000, 9000, 9000, 9000], 2)).toEqual([0, 9000, 9000]);
});

test("a client at the very rate is not refused for its jitter", () => {
  const times = [0, 90, 215, 295, 400, 510, 590];
  expect(passing(times, 1)).toEqual(times);
});

import { expect, test } from "vitest";
import { parseDuration } from "./duration.js";

test.each([
  ["0", 0],
  ["500ms", 500],
  ["1h30m", 5_400_000],
  ["1.1s", 1100],
  [".5m", 30_000],
  ["1500µs", 1.5],
  ["-2s", -2000],
])("%s is %d ms", (text, expected) => {
  expect(parseDuration(text)).toBe(expected);
});

test.each(["", "5", "s", "1d", "1h 30m", "1m5", "1S", "--1s", "9999999999h"])("%j is no duration", (text) => {
  expect(parseDuration(text)).toBeUndefined();
});

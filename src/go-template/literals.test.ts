import { expect, test } from "vitest";
import { parseNumber } from "./literals.js";

test.each([
  ["a long fraction", `0x1.8${"0".repeat(300)}p0`, 1.5],
  ["a long whole part", `0x1${"0".repeat(300)}p-1200`, 1],
  ["leading zeros", `0x0.${"0".repeat(299)}1p1200`, 1],
  ["zero to a large power", "0x0p99999", 0],
])("a hexadecimal float may have %s", (_name, text, value) => {
  expect(parseNumber(text)).toBe(value);
});

import fc from "fast-check";
import { expect, test } from "vitest";
import { fieldName } from "./field-names.js";

test("a name is never taken for another that was seen before", () => {
  // They agree in their length and in the characters that choose a place in the table.
  const alike = fc
    .tuple(fc.constantFrom(..."oO0 :é"), fc.constantFrom(..."sS_\n"))
    .map(([a, b]) => `H${a}${b}t`);
  fc.assert(
    fc.property(fc.array(fc.oneof(alike, fc.constantFrom("Host", "__proto__", "007", ""))), (names) => {
      for (const name of names) {
        const key = name.toLowerCase();
        const expected = /^\w+$/.test(name) ? { name, key, forTransport: key === "host" } : undefined;
        expect(fieldName(name)).toEqual(expected);
      }
    }),
    { seed: 1 },
  );
});

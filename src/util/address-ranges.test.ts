import { BlockList } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { AddressRanges } from "./address-ranges.js";

test.each([
  ["10.0.0.0/8", "10.255.255.255", true],
  ["10.0.0.0/8", "11.0.0.0", false],
  ["10.1.2.3/8", "10.0.0.0", true],
  ["10.0.0.1", "::ffff:10.0.0.1", true],
  ["10.0.0.1", "::FFFF:a00:1", true],
  ["::ffff:10.0.0.0/104", "10.9.9.9", true],
  ["::ffff:10.0.0.0/104", "11.0.0.0", false],
  ["0.0.0.0/0", "255.255.255.255", true],
  ["0.0.0.0/0", "::1", false],
  ["::/0", "10.0.0.1", false],
  ["::/0", "2001:db8::1", true],
  ["::1", "0.0.0.1", false],
  ["10.0.0.1", "::10.0.0.1", false],
  ["fe80::/10", "fe80::1%eth0", true],
])("%s holds %s: %s", (range, address, expected) => {
  const ranges = AddressRanges.of([range]);
  expect([ranges.includes(address), ranges.excludes(address)]).toEqual([expected, !expected]);
});

test("text that is no address is neither inside nor outside", () => {
  const ranges = AddressRanges.of(["10.0.0.0/8"]);
  expect([ranges.includes("unknown"), ranges.excludes("unknown")]).toEqual([false, false]);
});

test.each([
  ["ipv4", (value: number) => `10.0.${value >> 8}.${value & 255}`, 32],
  ["ipv6", (value: number) => `2001:db8::${value.toString(16)}`, 128],
] as const)("overlapping %s ranges hold what Node's block list does", (family, addressOf, width) => {
  const address = fc.nat(1023).map(addressOf);
  const range = fc.tuple(address, fc.integer({ min: width - 9, max: width }));
  fc.assert(
    fc.property(fc.array(range), fc.array(address, { minLength: 20 }), (ranges, addresses) => {
      const model = new BlockList();
      for (const [first, bits] of ranges) model.addSubnet(first, bits, family);
      const ours = AddressRanges.of(ranges.map((each) => each.join("/")));
      expect(addresses.filter((it) => ours.includes(it))).toEqual(
        addresses.filter((it) => model.check(it, family)),
      );
    }),
    { seed: 1 },
  );
});

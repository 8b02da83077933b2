import { isIPv4 } from "node:net";
import { AddressRanges } from "../../util/address-ranges.js";

function hostBitsOf(range: string): number {
  const [address = "", bits] = range.split("/");
  return (isIPv4(address) ? 32 : 128) - Number(bits);
}

/** Those of `inner` that lie within one of `outer`. */
function within(inner: readonly string[], outer: readonly string[]): string[] {
  const sets = outer.map((range) => ({ hostBits: hostBitsOf(range), addresses: AddressRanges.of([range]) }));
  return inner.filter((range) => {
    const [address = ""] = range.split("/");
    return sets.some(
      ({ hostBits, addresses }) => hostBits >= hostBitsOf(range) && addresses.includes(address),
    );
  });
}

/** The clients that both lists of CIDR ranges allow. Two such ranges either nest or share nothing. */
export function allowedByBoth(own: string[] | undefined, others: string[] | undefined): string[] | undefined {
  return own && others ? [...new Set([...within(own, others), ...within(others, own)])] : (own ?? others);
}

export function deniedByEither(
  own: string[] | undefined,
  others: string[] | undefined,
): string[] | undefined {
  return own && others ? [...new Set([...others, ...own])] : (own ?? others);
}

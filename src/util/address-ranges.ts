import { isIPv4, isIPv6 } from "node:net";
import ipaddr from "ipaddr.js";

/** An IPv4 address is a number, and an IPv6 address a bigint. */
type NumericAddress = number | bigint;
type Interval = [first: NumericAddress, last: NumericAddress];

/** IPv4 addresses as IPv6 sockets report them: `::ffff:0:0/96` (RFC 4291, 2.5.5.2). */
const MAPPED_BLOCK = 0xffffn;
const MAPPED_BITS = 96;

function valueOfIPv4(address: string): number {
  let value = 0;
  for (const part of address.split(".")) value = value * 256 + Number(part);
  return value;
}

/** Undefined for what is no address. A zone, as in `fe80::1%eth0`, plays no part. */
function parse(address: string): NumericAddress | undefined {
  if (isIPv4(address)) return valueOfIPv4(address);
  if (!isIPv6(address)) return undefined;
  // The URL parser turns a dotted IPv4 ending into hex. Otherwise ipaddr.js would read even `::10.0.0.1` as a mapped
  // address.
  const { parts } = ipaddr.IPv6.parse(
    new URL(`http://[${address.replace(/%.*/, "")}]`).hostname.slice(1, -1),
  );
  const value = parts.reduce((total, part) => (total << 16n) | BigInt(part), 0n);
  return value >> 32n === MAPPED_BLOCK ? Number(value & 0xffff_ffffn) : value;
}

function intervalOf(range: string): Interval {
  const [address = "", length] = range.split("/");
  const value = parse(address);
  if (value === undefined) throw new Error(`${JSON.stringify(range)} is no range of addresses`);
  const width = isIPv4(address) ? 32 : 128;
  const hostBits = width - Number(length ?? width);
  if (typeof value === "number" && hostBits <= 128 - MAPPED_BITS) {
    const first = value - (value % 2 ** hostBits);
    return [first, first + 2 ** hostBits - 1];
  }
  const wide = typeof value === "number" ? (MAPPED_BLOCK << 32n) | BigInt(value) : value;
  const hostMask = (1n << BigInt(hostBits)) - 1n;
  return [wide & ~hostMask, wide | hostMask];
}

/** Sorts the intervals, and joins those that overlap. */
function merged(intervals: Interval[]): Interval[] {
  const result: Interval[] = [];
  for (const interval of intervals.sort(([a], [b]) => Number(a > b) - Number(a < b))) {
    const previous = result.at(-1);
    if (!previous || interval[0] > previous[1]) result.push(interval);
    else if (interval[1] > previous[1]) previous[1] = interval[1];
  }
  return result;
}

const known = new WeakMap<readonly string[], AddressRanges>();

/**
 * A set of IP addresses, searched in logarithmic time. `::ffff:10.0.0.1` is read as `10.0.0.1`, and an IPv6 range
 * such as `::/0` holds no IPv4 address.
 */
export class AddressRanges {
  readonly #v4: readonly Interval[];
  readonly #v6: readonly Interval[];

  /** Takes addresses and CIDR ranges. Many applications may share one list, which is then read once. */
  static of(ranges: readonly string[]): AddressRanges {
    const set = known.get(ranges) ?? new AddressRanges(ranges.map(intervalOf));
    known.set(ranges, set);
    return set;
  }

  constructor(intervals: readonly Interval[]) {
    this.#v4 = merged(intervals.filter(([first]) => typeof first === "number"));
    this.#v6 = merged(intervals.filter(([first]) => typeof first === "bigint"));
  }

  get isEmpty(): boolean {
    return this.#v4.length + this.#v6.length === 0;
  }

  includes(address: string): boolean {
    return this.#search(address) === true;
  }

  /**
   * Not simply the opposite of `includes`: both are false for text that is not an address, so either test fails
   * closed.
   */
  excludes(address: string): boolean {
    return this.isEmpty || this.#search(address) === false;
  }

  #search(address: string): boolean | undefined {
    const value = parse(address);
    if (value === undefined) return undefined;
    const intervals = typeof value === "number" ? this.#v4 : this.#v6;
    let [low, high] = [0, intervals.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      const [first, last] = intervals[middle] as Interval;
      if (value < first) high = middle;
      else if (value > last) low = middle + 1;
      else return true;
    }
    return false;
  }
}

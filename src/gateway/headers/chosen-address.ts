import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import type { Fields } from "../../http/fields.js";
import { AddressRanges } from "../../util/address-ranges.js";
import type { ClientInfo } from "../exchange.js";

/** Which address stands for the client, where a step does not leave that to `trusted_proxies` alone. */
export interface AddressChoice {
  /** The entry of `X-Forwarded-For` at this place from the right, which is 1. */
  readonly depth?: number | undefined;
  /** Without `depth`: the first entry from the right that is in none of these ranges. */
  readonly skip?: readonly string[] | undefined;
  /** An IPv6 address becomes the first of its subnet of this length. */
  readonly ipv6Bits?: number | undefined;
}

function firstOfSubnet(address: string, bits: number | undefined): string {
  if (bits === undefined || !ipaddr.IPv6.isValid(address)) return address;
  const parsed = ipaddr.process(address.replace(/%.*/, ""));
  if (parsed.kind() === "ipv4") return parsed.toString();
  return ipaddr.IPv6.networkAddressFromCIDR(`${parsed}/${bits}`).toString();
}

/** The chooser gives undefined if there is no such entry, or if no trusted proxy vouches for the header. */
export function addressChooser({
  depth,
  skip,
  ipv6Bits,
}: AddressChoice = {}): (headers: Fields, client: ClientInfo) => string | undefined {
  if (!depth && !skip) return (_headers, { address }) => firstOfSubnet(address, ipv6Bits);
  const skipped = AddressRanges.of(skip ?? []);
  return (headers, { viaTrustedProxy }) => {
    const hops = viaTrustedProxy ? headers.tokens("x-forwarded-for") : [];
    const hop = depth ? hops.at(-depth) : hops.findLast((each) => !skipped.includes(each));
    return hop !== undefined && isIP(hop) && ipaddr.isValid(hop) ? firstOfSubnet(hop, ipv6Bits) : undefined;
  };
}

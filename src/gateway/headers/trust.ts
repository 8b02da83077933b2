import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import type { Downstream, IncomingRequest } from "../../http/message.js";
import { isAuthority } from "../../http/semantics.js";
import type { ClientInfo } from "../exchange.js";

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** Decides who the client is: the peer, or whoever a trusted proxy says it is. */
export class TrustedProxies {
  readonly #ranges: [Address, number][];
  /** A peer is judged once for each connection. */
  readonly #verdicts = new WeakMap<Downstream, boolean>();

  constructor(ranges: readonly string[]) {
    this.#ranges = ranges.map((range) => {
      if (range.includes("/")) return ipaddr.parseCIDR(range);
      const address = ipaddr.process(range);
      return [address, address.kind() === "ipv4" ? 32 : 128];
    });
  }

  clientOf({ downstream, headers, host }: IncomingRequest): ClientInfo {
    const { address, scheme } = downstream;
    if (!this.#trusts(downstream)) return { address, host, scheme, viaTrustedProxy: false };
    // In a chain of proxies, the first one saw the name and scheme that the client used.
    const [claimedHost] = headers.tokens("x-forwarded-host");
    const [claimedScheme] = headers.tokens("x-forwarded-proto");
    return {
      address: this.#firstStranger(headers.tokens("x-forwarded-for")) ?? address,
      host: claimedHost !== undefined && isAuthority(claimedHost) ? claimedHost : host,
      scheme: claimedScheme === "http" || claimedScheme === "https" ? claimedScheme : scheme,
      viaTrustedProxy: true,
    };
  }

  #trusts(downstream: Downstream): boolean {
    if (this.#ranges.length === 0) return false;
    let verdict = this.#verdicts.get(downstream);
    if (verdict === undefined) {
      const address = parseHop(downstream.address);
      verdict = address !== undefined && this.#includes(address);
      this.#verdicts.set(downstream, verdict);
    }
    return verdict;
  }

  /** Read from the right: what stands left of the first address that is not ours, the client may have made up. */
  #firstStranger(hops: readonly string[]): string | undefined {
    let client: Address | undefined;
    for (const hop of hops.toReversed()) {
      const address = parseHop(hop);
      if (!address) break;
      client = address;
      if (!this.#includes(address)) break;
    }
    return client?.toString();
  }

  #includes(address: Address): boolean {
    return this.#ranges.some((range) => range[0].kind() === address.kind() && address.match(range));
  }
}

/** Some proxies add the port: `192.0.2.1:4711`, `[2001:db8::1]:4711`. */
function parseHop(hop: string): Address | undefined {
  const [, v6, v4] = /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(hop) ?? [];
  const text = v6 ?? v4 ?? hop;
  return isIP(text) && ipaddr.isValid(text) ? ipaddr.process(text) : undefined;
}

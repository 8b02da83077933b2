import { createHash } from "node:crypto";
import ipaddr from "ipaddr.js";
import type { BaseExchange, Identity } from "../../gateway/exchange.js";

const digests = new WeakMap<Identity, string>();

/**
 * The key under which a request is counted. Only a valid token has an identity, so a made-up one gets no quota of its
 * own.
 */
export function clientKey({ identity, client }: BaseExchange): string {
  return identity ? tokenKey(identity) : addressKey(client.address);
}

/** Keys show up in Redis's slow log and in its tools, so they hold no token. */
function tokenKey(identity: Identity): string {
  let key = digests.get(identity);
  if (key === undefined) {
    key = `token:${createHash("sha256").update(identity.token).digest().toString("base64url", 0, 18)}`;
    digests.set(identity, key);
  }
  return key;
}

/** An IPv6 host may take any address of its /64 (RFC 8981), so that is one client. */
export function addressKey(address: string): string {
  if (!address.includes(":")) return address;
  const [withoutZone = address] = address.split("%", 1);
  const parsed = ipaddr.process(withoutZone);
  if (!(parsed instanceof ipaddr.IPv6)) return parsed.toString();
  const network = parsed.parts.slice(0, 4).map((part) => part.toString(16));
  return `${network.join(":")}::/64`;
}

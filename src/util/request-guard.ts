import { createHash, timingSafeEqual } from "node:crypto";
import { BlockList, isIP } from "node:net";

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

/** For an address without brackets, or a host name. RFC 6761 §6.3 reserves the names under `localhost`. */
export function isLoopback(host: string): boolean {
  const family = isIP(host);
  if (family === 0) return /^([a-z\d-]+\.)*localhost\.?$/i.test(host);
  return LOOPBACK.check(host, family === 4 ? "ipv4" : "ipv6");
}

/**
 * Protects a management listener from web pages that are open in an operator's browser. `Origin` reveals a request
 * from another site, and `Host` reveals DNS rebinding, where a site's name is pointed at loopback. Returns the
 * reason to refuse the request, if there is one.
 */
export function whyForeign(
  headers: { host?: string; origin?: string },
  onLoopback: boolean,
): string | undefined {
  const { host, origin } = headers;
  if (onLoopback && host !== undefined) {
    const [, bracketed, plain] = /^(?:\[(.+)\]|([^:]+))(?::\d*)?$/.exec(host) ?? [];
    if (!isLoopback(bracketed ?? plain ?? "")) return "the Host header must name a loopback address";
  }
  if (origin === undefined) return undefined;
  const own = host === undefined ? [] : [`http://${host}`.toLowerCase(), `https://${host}`.toLowerCase()];
  return own.includes(origin.toLowerCase()) ? undefined : "the request comes from another site";
}

/** Compares digests, so that the time taken tells neither the token's bytes nor its length. */
export function isToken(given: Buffer, token: string): boolean {
  const digest = (bytes: Buffer): Buffer => createHash("sha256").update(bytes).digest();
  return timingSafeEqual(digest(given), digest(Buffer.from(token)));
}

/** The values of matchers that HTTP and TCP rules have in common. Each function may throw a `RuleError`. */

import { isIPv6 } from "node:net";
import { domainToASCII } from "node:url";
import { cidr, HOST_NAME } from "../../../config/schema/values.js";
import { type MatcherArgument, RuleError } from "./syntax.js";

const MAX_HOST_LENGTH = 253;

/** In lower case and ASCII, without a final dot. Undefined: no request has such a host. */
export function hostNameIn(text: string): string | undefined {
  const address = text.replace(/^\[(.*)\]$/, "$1");
  if (isIPv6(address)) return domainToASCII(`[${address}]`) || undefined;
  if (/[\s/?#:@%\\]/.test(text)) return undefined;
  // The conversion would also read a name such as `123` as an IPv4 address, so only other names go through it.
  const name = (/\P{ASCII}/u.test(text) ? domainToASCII(text) : text.toLowerCase()).replace(/\.$/, "");
  return name.length <= MAX_HOST_LENGTH && HOST_NAME.test(name) ? name : undefined;
}

export function rangeIn({ text, offset }: MatcherArgument): string {
  const range = cidr.safeParse(text).data;
  if (range) return range;
  throw new RuleError("ClientIP needs an IP address or a range, such as 10.0.0.0/8", offset);
}

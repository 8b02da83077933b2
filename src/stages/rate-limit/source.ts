import { hash } from "node:crypto";
import type { Exchange } from "../../gateway/exchange.js";
import { addressChooser } from "../../gateway/headers/chosen-address.js";
import { hostName } from "../../gateway/routing/spelling.js";
import { forwardingLines } from "../headers/forwarding-lines.js";
import { isForwardingHeader } from "../headers/request-headers.js";
import { addressKey, counterKey } from "./client.js";
import type { QuotaSource } from "./quota.js";

/** Keys show up in Redis's tools, and a header may be an API key of any length. */
const digestOf = (value: string): string => hash("sha256", value, "base64url").slice(0, 24);

/** Makes the key of the counter that a request uses. */
export function keyBySource(source: QuotaSource): (prefix: string, exchange: Exchange) => string {
  if (source.kind === "host") return (prefix, { client }) => prefix + digestOf(hostName(client.host));
  if (source.kind === "header") {
    const { key } = source;
    const isClaim = isForwardingHeader(key);
    return (prefix, exchange) => {
      const value = (isClaim ? forwardingLines(exchange) : exchange.request.headers).get(key);
      // The header may have held the gateway's token, which has been taken off.
      if (value === undefined && exchange.identity) return counterKey(prefix, exchange);
      return prefix + digestOf(value ?? "");
    };
  }
  const choose = addressChooser(source.choice);
  const isMasked = source.choice?.ipv6Bits !== undefined;
  return (prefix, { request, client }) => {
    const chosen = choose(request.headers, client);
    return prefix + (chosen !== undefined && isMasked ? chosen : addressKey(chosen ?? client.address));
  };
}

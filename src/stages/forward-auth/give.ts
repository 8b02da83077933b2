import type { Exchange } from "../../gateway/exchange.js";
import { type Field, headerKey } from "../../http/fields.js";
import { isForwardingHeader } from "../headers/request-headers.js";

/** Adds the lines with which a guard says who the client is. The client's own must have been removed. */
export function giveToBackend(exchange: Exchange, lines: readonly Field[]): void {
  for (const { key, value } of lines)
    exchange.cacheVariant = `${exchange.cacheVariant ?? ""}\ncopied:${key}:${value}`;
  exchange.request.headers.lines.push(...lines.filter(({ key }) => !isForwardingHeader(key)));
  // The `headers` stage would take one such as `X-Forwarded-User` for the client's, and remove it.
  const late = lines.filter(({ key }) => isForwardingHeader(key));
  if (late.length === 0) return;
  const earlier = exchange.overrideHeaders;
  exchange.overrideHeaders = (headers) => {
    earlier?.(headers);
    headers.deleteWhere(({ key }) => late.some((line) => headerKey(line.key) === headerKey(key)));
    headers.lines.push(...late);
  };
}

import type { Exchange } from "../../gateway/exchange.js";
import { Fields } from "../../http/fields.js";
import { isForwardingHeader } from "./request-headers.js";

/**
 * The `X-Forwarded-*` lines and their like that can be believed so far: a trusted proxy's, and those of the stages
 * that have run. The request itself still has the client's own, until the `headers` stage removes them.
 */
export function forwardingLines({ request, client, overrideHeaders }: Exchange): Fields {
  const fields = client.viaTrustedProxy ? request.headers.clone() : new Fields();
  overrideHeaders?.(fields);
  fields.deleteWhere(({ key }) => !isForwardingHeader(key));
  return fields;
}

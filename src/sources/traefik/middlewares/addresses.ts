/** The middlewares that go by the client's address. */
import { cidr } from "../../../config/schema/values.js";
import type { AddressChoice } from "../../../gateway/headers/chosen-address.js";
import { stepOf } from "../../../gateway/stage.js";
import { allowDeny } from "../../../stages/allow-deny/index.js";
import type { MiddlewareBuilder } from "./builder.js";
import { type OptionReader, shownName } from "./options.js";

const rangesOf = (options: OptionReader, name: string): string[] =>
  options
    .list(name)
    .map(
      (text) =>
        cidr.safeParse(text).data ??
        options.refuse(name, `has "${shownName(text)}", which is no address or range such as "10.0.0.0/8"`),
    );

/** Reads an `ipStrategy`. Undefined if it leaves the client's address as it is. */
export function addressChoiceOf(strategy: OptionReader | undefined): AddressChoice | undefined {
  if (!strategy) return undefined;
  const depth = strategy.integer("depth");
  const skip = rangesOf(strategy, "excludedips");
  const ipv6Bits = strategy.integer("ipv6subnet");
  if (ipv6Bits !== undefined && ipv6Bits > 128) strategy.refuse("ipv6subnet", "must be from 0 to 128");
  if (depth) return { depth, ipv6Bits };
  // Traefik applies no subnet to an address that it finds in this way.
  if (skip.length > 0) return { skip };
  return ipv6Bits === undefined ? undefined : { ipv6Bits };
}

export const ipAllowList: MiddlewareBuilder = (options, { title }) => {
  const allow = rangesOf(options, "sourcerange");
  if (allow.length === 0) options.refuse("sourcerange", "is missing; name the clients to serve");
  const choice = addressChoiceOf(options.section("ipstrategy"));
  const status = options.integer("rejectstatuscode") || undefined;
  if (status !== undefined && (status < 400 || status > 599))
    options.refuse("rejectstatuscode", "must be the status of an error, from 400 to 599");
  return [
    stepOf(allowDeny, { allow, deny: [], ...(choice && { choice }), ...(status && { status }) }, title),
  ];
};

import { isDeepStrictEqual } from "node:util";
import { refusal, refusedAs } from "../../gateway/answers.js";
import { type AddressChoice, addressChooser } from "../../gateway/headers/chosen-address.js";
import { defineStage } from "../../gateway/stage.js";
import { AddressRanges } from "../../util/address-ranges.js";

interface AllowDenyOptions {
  /** Absent: every client that is not denied. */
  readonly allow: readonly string[] | undefined;
  readonly deny: readonly string[];
  /** For a step: which address is judged. A request that has no such address is refused. */
  readonly choice?: AddressChoice;
  /** For a step. Absent: 403. */
  readonly status?: number;
}

const RANGES_SHOWN = 5;

function listOf(ranges: readonly string[]): string {
  const more = ranges.length - RANGES_SHOWN;
  return ranges.slice(0, RANGES_SHOWN).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

/** Refuses clients by their address, which is the peer's unless a trusted proxy names another. */
export const allowDeny = defineStage({
  name: "allow_deny",
  config: () => import("./config.js"),
  plan: ({ application: { allow, deny = [] } }): AllowDenyOptions | undefined =>
    allow || deny.length > 0 ? { allow, deny } : undefined,
  describe: ({ allow, deny }) =>
    [allow && `allows only ${listOf(allow)}`, deny.length > 0 && `denies ${listOf(deny)}`]
      .filter(Boolean)
      .join("; "),
  foresee({ allow, deny, choice, status = 403 }, { request, client }) {
    if (client.address === "")
      return { verdict: "may_refuse", status, reason: "no client address was given" };
    const address = addressChooser(choice)(request.headers, client);
    if (address === undefined)
      return { verdict: "refuses", status, reason: "no trusted proxy names the client in X-Forwarded-For" };
    if (!AddressRanges.of(deny).excludes(address))
      return { verdict: "refuses", status, reason: `${address} is in "deny"` };
    if (allow && !AddressRanges.of(allow).includes(address))
      return { verdict: "refuses", status, reason: `${address} is not in "allow"` };
    return undefined;
  },
  guard: { isStricter: (rival, own) => !isDeepStrictEqual(rival, own) },
  create({ allow, deny, choice, status = 403 }) {
    const choose = choice && addressChooser(choice);
    const allowed = allow && AddressRanges.of(allow);
    const denied = AddressRanges.of(deny);
    return (next) => (exchange, reply) => {
      const { request, client } = exchange;
      const address = choose ? (choose(request.headers, client) ?? "") : client.address;
      if ((allowed?.includes(address) ?? true) && denied.excludes(address)) return next(exchange, reply);
      reply(
        refusedAs(
          "forbidden",
          refusal(exchange.id, status, "forbidden", "this address may not use the application"),
        ),
      );
    };
  },
});

/** Settles what the services that share a source make of it together. */

import { isDeepStrictEqual } from "node:util";
import type { TagProblem } from "../tags/dialect.js";
import type { FabioTag } from "./tag.js";

/** What one service says of a source. Its instances agree if this is equal. */
export type FabioRoute = Omit<FabioTag, "key" | "weight">;

export interface FabioClaim {
  readonly service: string;
  readonly value: FabioRoute;
}

export interface FabioPool {
  /** Its tag says how requests are passed on. If it has a fault, then so has every other, and the route is refused. */
  readonly leader: FabioClaim;
  /** Those that get requests, the leader first. A request must pass the guards of all of them. */
  readonly members: readonly FabioClaim[];
  readonly problems: readonly TagProblem[];
}

export const isGuarded = ({ value: { access } }: FabioClaim): boolean => Boolean(access.allow ?? access.deny);

/**
 * The instance is chosen after the guards have run and the path is changed. So a service whose tag has a fault, or
 * other options, is left out: it would get requests that it has not asked for. `claims` must not be empty.
 */
export function poolOf(claims: readonly FabioClaim[]): FabioPool {
  const sound = claims.filter(({ value }) => value.fault === undefined);
  const leader = sound.find(isGuarded) ?? sound[0] ?? (claims[0] as FabioClaim);
  const others = claims.filter((claim) => claim !== leader);
  const agrees = (claim: FabioClaim): boolean =>
    claim.value.fault === undefined && isDeepStrictEqual(claim.value.forwarding, leader.value.forwarding);
  const members = [leader, ...others.filter(agrees)];
  const ofLeader = `the service ${JSON.stringify(leader.service)}`;
  const problems = claims.flatMap((claim): TagProblem[] => {
    const { service, value } = claim;
    const problem = (severity: TagProblem["severity"], message: string): TagProblem => ({
      severity,
      service,
      tag: value.shown,
      message,
    });
    if (!members.includes(claim)) {
      const differs = `${ofLeader} has this source with other options, so this one gets none of its requests; give both the same`;
      return [problem("error", value.fault ?? differs)];
    }
    const stricter = members.find(
      (each) => isGuarded(each) && !isDeepStrictEqual(each.value.access, value.access),
    );
    const shared = `it shares a pool with the service ${JSON.stringify(stricter?.service)}, whose allow or deny holds for it too`;
    return [...value.notes, ...(stricter ? [shared] : [])].map((message) => problem("warning", message));
  });
  return { leader, members, problems };
}

/** Settles what the services that share a source make of it together. */

import { isDeepStrictEqual } from "node:util";
import type { DefinitionInForce, TagProblem } from "../tags/dialect.js";
import type { FabioTag } from "./tag.js";

/** What one service says of a source. Its instances agree if this is equal. */
export type FabioRoute = Omit<FabioTag, "key" | "weight">;

export type FabioClaim = DefinitionInForce<FabioRoute>;

export interface FabioPool {
  /** Its tag stands for the route. If it has a fault, then so has every other, and the route is refused. */
  readonly leader: FabioClaim;
  /** Those that get requests, the leader first. A request must pass the guards of all of them. */
  readonly members: readonly FabioClaim[];
  readonly problems: readonly TagProblem[];
}

export const isGuarded = ({ value: { access } }: FabioClaim): boolean => Boolean(access.allow ?? access.deny);

const forwardAlike = (a: FabioClaim, b: FabioClaim): boolean =>
  isDeepStrictEqual(a.value.forwarding, b.value.forwarding);

/** The members, grouped by their options. */
export function alikeAmong(members: readonly FabioClaim[]): [FabioClaim, ...FabioClaim[]][] {
  const groups: [FabioClaim, ...FabioClaim[]][] = [];
  for (const member of members) {
    const group = groups.find(([first]) => forwardAlike(first, member));
    if (group) group.push(member);
    else groups.push([member]);
  }
  return groups;
}

/**
 * Options with a passing instance come first, so that the route is served while any service can. Of those, a guard
 * wins, so that no open service takes a guarded route by its numbers; then most instances, and then the first name.
 */
function leaderOf(sound: readonly FabioClaim[]): FabioClaim | undefined {
  const camps: { claim: FabioClaim; serving: number }[] = [];
  for (const claim of [...sound.filter(isGuarded), ...sound.filter((each) => !isGuarded(each))]) {
    const camp = camps.find((each) => forwardAlike(each.claim, claim));
    if (camp) camp.serving += claim.serving;
    else camps.push({ claim, serving: claim.serving });
  }
  return camps.sort(
    (a, b) =>
      Math.sign(b.serving) - Math.sign(a.serving) ||
      Number(isGuarded(b.claim)) - Number(isGuarded(a.claim)) ||
      b.serving - a.serving,
  )[0]?.claim;
}

/**
 * A service whose tag has a fault is left out: it would get requests that it has not asked for. So is one with other
 * options than the leader, unless the route `hasParts`, which a redirect and a TCP route cannot. `claims` must not be empty.
 */
export function poolOf(claims: readonly FabioClaim[], hasParts: boolean): FabioPool {
  const sound = claims.filter(({ value }) => value.fault === undefined);
  const leader =
    (hasParts ? (sound.find(isGuarded) ?? sound[0]) : leaderOf(sound)) ?? (claims[0] as FabioClaim);
  const others = claims.filter((claim) => claim !== leader);
  const agrees = (claim: FabioClaim): boolean =>
    claim.value.fault === undefined && (hasParts || forwardAlike(claim, leader));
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
      const differs = `${ofLeader} has this source with other options, so this one gets no requests while that one leads; give both the same`;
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

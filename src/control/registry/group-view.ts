import type { Member } from "../../gateway/snapshot.js";
import { isTagged, type RegisteredInstance } from "../../sources/instances.js";
import type { Selector } from "../../sources/selector.js";

/** No `datacenter` means the local one. */
export type GroupCandidate = RegisteredInstance & { readonly datacenter?: string | undefined };

/** One group of instances, for `explain`. */
export interface GroupView {
  readonly selector: Selector;
  /** All instances of its services, with the port, the weight and the `out` that they have in this group. */
  readonly candidates: readonly GroupCandidate[];
  /** What the workers get. */
  readonly members: readonly Member[];
}

const identityOf = ({ service, node, id }: RegisteredInstance): string => JSON.stringify([service, node, id]);

/** The instances that were chosen, and then the others, each with the reason. */
export function withUnchosen(
  chosen: readonly RegisteredInstance[],
  all: readonly RegisteredInstance[],
  { id, tag }: Selector,
): RegisteredInstance[] {
  const known = new Set(chosen.map(identityOf));
  const others = all
    .filter((instance) => (id === undefined || instance.id === id) && !known.has(identityOf(instance)))
    .map((instance) => {
      const lacksTag = tag !== undefined && !isTagged(instance, tag);
      return { ...instance, out: lacksTag ? `it lacks the tag ${tag}` : "it lacks the tags of this route" };
    });
  const places = new Map(all.map((instance, at) => [identityOf(instance), at]));
  const placeOf = (instance: RegisteredInstance): number => places.get(identityOf(instance)) ?? 0;
  return [...chosen, ...others].sort((a, b) => placeOf(a) - placeOf(b));
}

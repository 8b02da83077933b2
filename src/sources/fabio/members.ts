import type { CanaryTag } from "../canary-tag.js";
import type { RegisteredInstance } from "../instances.js";
import type { ChosenInstance, Membership } from "../selector.js";
import { type FabioTag, readTags, tagInDatacenter } from "./tag.js";
import { sharesOf } from "./weights.js";

const UNCHECKED = "it has no health check of its own, which Fabio's tags need; add a check";
const NO_DATACENTER = "its tags name $DC, and the registry has not said which datacenter it is in";
const NOT_PASSING = "a check warns, and Fabio's tags take only passing instances";
const BAD_WEIGHT = "the weight in its tag is no number";
const NOTHING_LEFT = "the weights of the other instances add up to 100% or more";

/** Chooses the instances of Fabio's routes, and weighs them. */
export class FabioMembers {
  readonly #prefix: string;
  readonly #canaryTag: CanaryTag | undefined;
  readonly #tags = new WeakMap<RegisteredInstance, ReadonlyMap<string, FabioTag>>();

  constructor(prefix: string, canaryTag: CanaryTag | undefined) {
    this.#prefix = prefix;
    this.#canaryTag = canaryTag;
  }

  /** Its tags, with `$DC` filled in. */
  tagsOf({ tags, nodeDatacenter }: RegisteredInstance): readonly string[] {
    return nodeDatacenter ? tags.map((tag) => tagInDatacenter(tag, this.#prefix, nodeDatacenter)) : tags;
  }

  /** Why its tags make no route. Without the datacenter, its other routes would take the requests of a guarded one. */
  whyUnread({ tags, unchecked, nodeDatacenter }: RegisteredInstance): string | undefined {
    if (unchecked) return UNCHECKED;
    const namesDatacenter = (tag: string): boolean =>
      tagInDatacenter(tag, this.#prefix, "a") !== tagInDatacenter(tag, this.#prefix, "b");
    return !nodeDatacenter && tags.some(namesDatacenter) ? NO_DATACENTER : undefined;
  }

  /** Why it gets no requests, whatever its weight. */
  whyOut(instance: RegisteredInstance): string | undefined {
    return (
      instance.out ?? this.whyUnread(instance) ?? (instance.health === "passing" ? undefined : NOT_PASSING)
    );
  }

  /** `byAddress` names the services with `host=dst`. */
  of(key: string, byAddress: readonly string[]): Membership {
    const names = byAddress.map((name) => name.toLowerCase());
    return {
      key: JSON.stringify(["fabio", this.#prefix, key, names, this.#canaryTag?.name]),
      choose: (instances) =>
        this.#weighed(key, instances).map((member) =>
          names.includes(member.service.toLowerCase()) ? { ...member, hostIsAddress: true } : member,
        ),
    };
  }

  #weighed(key: string, instances: readonly RegisteredInstance[]): ChosenInstance[] {
    const members = instances.flatMap((instance) => {
      const tag = this.#read(instance).get(key);
      const canary = this.#canaryTag?.marks(instance) === true;
      if (!tag && !canary) return [];
      const weight = tag?.weight ?? 0;
      const out = this.whyOut(instance) ?? (Number.isNaN(weight) ? BAD_WEIGHT : undefined);
      return { instance, canary, weight, out };
    });
    const healthy = members.filter(({ out }) => out === undefined);
    // A canary's share is taken from that of its service, unless it is all that the service has.
    const withStable = new Set(healthy.flatMap(({ instance, canary }) => (canary ? [] : instance.service)));
    const sharing = healthy.filter(({ instance, canary }) => !canary || !withStable.has(instance.service));
    const isWeighted = sharing.some(({ weight }) => weight > 0);
    const shares = isWeighted ? sharesOf(sharing.map(({ weight }) => weight)) : [];
    const shareOf = new Map(sharing.map((member, index) => [member, shares[index]]));
    const withShare = new Set(
      sharing.flatMap((each) => (shareOf.get(each) === 0 ? [] : each.instance.service)),
    );
    return members.map((member): ChosenInstance => {
      const { instance, out } = member;
      const share = shareOf.get(member);
      // Fabio pays no heed to the weights of Consul.
      if (out !== undefined) return { ...instance, weight: 1, out };
      if (share === 0 || !withShare.has(instance.service))
        return { ...instance, weight: 0, out: NOTHING_LEFT };
      if (share === undefined) return { ...instance, weight: 1 };
      return { ...instance, weight: Number((share * 100).toPrecision(9)), exactWeight: true };
    });
  }

  #read(instance: RegisteredInstance): ReadonlyMap<string, FabioTag> {
    const tags = this.#tags.get(instance) ?? readTags(this.tagsOf(instance), this.#prefix);
    this.#tags.set(instance, tags);
    return tags;
  }
}

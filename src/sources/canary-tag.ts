import type { Config } from "../config/schema.js";
import type { RegisteredInstance } from "./instances.js";

const USUAL_NAME = "gateway.canary_percent";
const PERCENT = /^=\s*(\d{1,3}(?:\.\d+)?|\.\d+)\s*%?$/;

/** How the requests of a pool with canaries are shared. */
export interface CanaryShares {
  /** The part, from 0 to 1, that the canaries get together. */
  readonly share: number;
  /** The weights within each side, where they differ from the instances' own. */
  readonly weights: ReadonlyMap<RegisteredInstance, number>;
}

const weightOf = (instances: readonly RegisteredInstance[]): number =>
  instances.reduce((sum, { weight }) => sum + weight, 0);

/** What follows the name, or undefined if it is another tag. */
function restOf(tag: string, name: string): string | undefined {
  const text = tag.trim();
  if (text.slice(0, name.length).toLowerCase() !== name) return undefined;
  const rest = text.slice(name.length);
  return /^[\w.]/.test(rest) ? undefined : rest.trimStart();
}

/** Reads `gateway.canary_percent`, and works out what it means for the instances of a pool. */
export class CanaryTag {
  /** In lower case. Like all our tags, it starts with `discovery.tag`, and is read under `gateway.` if that is absent. */
  readonly name: string;
  readonly #isRead: boolean;

  constructor({ discovery }: Pick<Config, "discovery">) {
    this.name = `${discovery?.tag.toLowerCase() ?? "gateway"}.canary_percent`;
    this.#isRead = discovery?.gateway_tags === true;
  }

  /** Undefined while our own tags are not read. */
  static of(config: Pick<Config, "discovery">): CanaryTag | undefined {
    return config.discovery?.gateway_tags ? new CanaryTag(config) : undefined;
  }

  equals(other: CanaryTag | undefined): boolean {
    return other !== undefined && other.name === this.name && other.#isRead === this.#isRead;
  }

  /** With a bad value, or none, it is this tag too. Otherwise its instance would get a full share. */
  is(tag: string): boolean {
    return (restOf(tag, this.name) ?? restOf(tag, USUAL_NAME)) !== undefined;
  }

  marks({ tags }: Pick<RegisteredInstance, "tags">): boolean {
    return tags.some((tag) => this.is(tag));
  }

  /** What is wrong with this tag among the instances of one service. */
  problems(instances: readonly RegisteredInstance[]): string[] {
    const canaries = instances.filter((instance) => this.marks(instance));
    if (canaries.length === 0) return [];
    const service = `service ${JSON.stringify(canaries[0]?.service)}`;
    if (!this.#isRead) {
      return [
        `${service}: ${this.name} is ignored, so its instances get a full share; set "discovery.gateway_tags" to true`,
      ];
    }
    const isBad = (tag: string): boolean => this.is(tag) && this.#percentIn(tag) === undefined;
    const problems = [...new Set(canaries.flatMap(({ tags }) => tags.filter(isBad)))]
      .slice(0, 10)
      .map(
        (tag) =>
          `${service}: the tag ${JSON.stringify(tag.slice(0, 80))} needs a number from 0 to 100; ` +
          "until a canary has one, the canaries get no share of the requests",
      );
    const values = [...new Set(canaries.flatMap((each) => this.#percentsOf(each)))].sort((a, b) => a - b);
    if (values.length < 2) return problems;
    const disagreement = `${service}: its canaries disagree on ${this.name} (${values.slice(0, 10).join(", ")})`;
    return [...problems, `${disagreement}; the value of most healthy ones holds, and on a tie the lowest`];
  }

  /**
   * Takes the healthy instances of a pool, and gives undefined if none is a canary. In a pool of several services, a
   * service keeps the share that its other instances earn it, and its canaries get their percentage of that.
   */
  sharesAmong(serving: readonly RegisteredInstance[]): CanaryShares | undefined {
    if (!serving.some((instance) => this.marks(instance))) return undefined;
    const names = new Set(serving.map(({ service }) => service.toLowerCase()));
    const services = [...names].map((name) => {
      const own = serving.filter(({ service }) => service.toLowerCase() === name);
      const canaries = own.filter((instance) => this.marks(instance));
      const stable = own.filter((instance) => !this.marks(instance));
      const fraction = stable.length === 0 ? 1 : this.#agreedPercent(canaries) / 100;
      return { canaries, stable, fraction, weight: weightOf(stable) || weightOf(canaries) };
    });
    const all = services.reduce((sum, { weight }) => sum + weight, 0);
    const share = services.reduce((sum, { weight, fraction }) => sum + weight * fraction, 0) / all;
    const weights = new Map<RegisteredInstance, number>();
    for (const { canaries, stable, fraction, weight } of services.length > 1 ? services : []) {
      // A weight of 0 would take an instance out, and it must still stand in for the others.
      const spread = (side: readonly RegisteredInstance[], part: number): void => {
        const perWeight = (weight * Math.max(part, 1e-9)) / weightOf(side);
        for (const instance of side) weights.set(instance, instance.weight * perWeight);
      };
      spread(canaries, fraction);
      spread(stable, 1 - fraction);
    }
    return { share, weights };
  }

  #percentIn(tag: string): number | undefined {
    const percent = Number(PERCENT.exec(restOf(tag, this.name) ?? restOf(tag, USUAL_NAME) ?? "")?.[1]);
    return percent <= 100 ? percent : undefined;
  }

  #percentsOf({ tags }: RegisteredInstance): number[] {
    const own = tags.filter((tag) => restOf(tag, this.name) !== undefined);
    return (own.length > 0 ? own : tags).flatMap((tag) => this.#percentIn(tag) ?? []);
  }

  /** The value that most of these carry. Doubt gives the canaries less: the lowest on a tie, and 0 without any. */
  #agreedPercent(canaries: readonly RegisteredInstance[]): number {
    const votes = new Map<number, number>();
    for (const percents of canaries
      .map((each) => this.#percentsOf(each))
      .filter(({ length }) => length > 0)) {
      const percent = percents.reduce((least, each) => Math.min(least, each));
      votes.set(percent, (votes.get(percent) ?? 0) + 1);
    }
    return [...votes].sort(([a, forA], [b, forB]) => forB - forA || a - b)[0]?.[0] ?? 0;
  }
}

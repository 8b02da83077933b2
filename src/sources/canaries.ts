/** Reads `gateway.canary_percent`, and works out what it means for the instances of a pool. */

import type { RegisteredInstance } from "./instances.js";

const CANARY_TAG = /^\s*gateway\.canary_percent\s*(?:=(.*))?$/is;
const PERCENT = /^(?:\d{1,3}(?:\.\d{1,6})?|\.\d{1,6})(?=%?$)/;

export const isCanaryTag = (tag: string): boolean => CANARY_TAG.test(tag);

export const isCanary = ({ tags }: Pick<RegisteredInstance, "tags">): boolean => tags.some(isCanaryTag);

/** Undefined if the value is no number from 0 to 100. */
function percentIn(tag: string): number | undefined {
  const percent = Number(PERCENT.exec(CANARY_TAG.exec(tag)?.[1]?.trim() ?? "")?.[0]);
  return percent <= 100 ? percent : undefined;
}

const percentsOf = ({ tags }: RegisteredInstance): number[] => tags.flatMap((tag) => percentIn(tag) ?? []);

/** The value that most of these canaries carry. Doubt gives the canaries less: the lower on a tie, and 0 without one. */
function agreedPercent(canaries: readonly RegisteredInstance[]): number {
  const votes = new Map<number, number>();
  for (const percents of canaries.map(percentsOf).filter(({ length }) => length > 0)) {
    const percent = percents.reduce((least, each) => Math.min(least, each));
    votes.set(percent, (votes.get(percent) ?? 0) + 1);
  }
  return [...votes].sort(([a, forA], [b, forB]) => forB - forA || a - b)[0]?.[0] ?? 0;
}

/** What is wrong with the canary tags among the instances of one service. */
export function canaryProblems(instances: readonly RegisteredInstance[]): string[] {
  const canaries = instances.filter(isCanary);
  const service = `service ${JSON.stringify(canaries[0]?.service)}`;
  const bad = canaries.flatMap(({ tags }) =>
    tags.filter((tag) => isCanaryTag(tag) && percentIn(tag) === undefined),
  );
  const problems = [...new Set(bad)].map(
    (tag) =>
      `${service}: the tag ${JSON.stringify(tag.slice(0, 80))} needs a number from 0 to 100; ` +
      "until a canary has one, the canaries get no share of the requests",
  );
  const values = [...new Set(canaries.flatMap(percentsOf))].sort((a, b) => a - b);
  if (values.length < 2) return problems;
  const disagreement = `${service}: its canaries disagree on gateway.canary_percent (${values.slice(0, 10).join(", ")})`;
  return [...problems, `${disagreement}; the value of most healthy ones holds, and on a tie the lowest`];
}

const weightOf = (instances: readonly RegisteredInstance[]): number =>
  instances.reduce((sum, { weight }) => sum + weight, 0);

/**
 * Takes the healthy instances of a pool. Gives the part of its requests that the canaries get together, and the
 * weights within each side where they must change. In a pool of several services, a service keeps the share that its
 * other instances earn it, and its canaries get their percentage of that.
 */
export function canaryShareOf(
  serving: readonly RegisteredInstance[],
): { share: number; weights: ReadonlyMap<RegisteredInstance, number> } | undefined {
  if (!serving.some(isCanary)) return undefined;
  const names = new Set(serving.map(({ service }) => service.toLowerCase()));
  const services = [...names].map((name) => {
    const own = serving.filter(({ service }) => service.toLowerCase() === name);
    const canaries = own.filter(isCanary);
    const stable = own.filter((instance) => !isCanary(instance));
    const fraction = stable.length === 0 ? 1 : agreedPercent(canaries) / 100;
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

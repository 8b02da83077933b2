import { partKey } from "../../../control/branches.js";
import type { InstanceView, RouteList } from "../../../control/explain/types.js";
import type { MetricTotals } from "../../../control/metric-totals.js";
import type { PartCounts } from "../../../gateway/metrics.js";
import { sum } from "./history.js";
import { compare, type List, select } from "./list.js";
import { tallyOf } from "./route-lists.js";

/** Counts since the start would hide a change of weights, or a canary that has just begun to fail. */
const WINDOW_MS = 60_000;
const SHORTEST_STEP_MS = 4000;
const NOTHING: PartCounts = { requests: 0, errors: 0 };

/** By `partKey`. */
type CountsByPart = ReadonlyMap<string, PartCounts>;

function countsIn({ applications }: MetricTotals): CountsByPart {
  const found = new Map<string, PartCounts>();
  for (const [application, { parts }] of applications) {
    for (const [part, counts] of parts ?? []) found.set(partKey(application, part), { ...counts });
  }
  return found;
}

const ratio = (some: number, all: number): number | undefined => (all > 0 ? some / all : undefined);

/** An application's canaries and its other instances, as if they were the parts of a split. */
function sidesOf(instances: readonly InstanceView[]): { name: string; share: number }[] | undefined {
  const canaries = instances.filter(({ canary }) => canary);
  const share = sum(canaries.map((each) => each.share ?? 0));
  const sides = [
    { name: "stable", share: 1 - share },
    { name: "canary", share },
  ];
  return canaries.length > 0 ? sides : undefined;
}

const partOf = ({ part, canary }: InstanceView): string => part ?? (canary ? "canary" : "stable");

/** The parts of all splits, with what each has really served in the last minute. */
export class SplitList {
  /** Oldest first. */
  readonly #samples: { readonly at: number; readonly counts: CountsByPart }[] = [];
  /** The latest sample that is older than the window. */
  #before: CountsByPart = new Map();

  /** `at` is from a monotonic clock. */
  record(totals: MetricTotals, at: number): void {
    const samples = this.#samples;
    if (at - (samples.at(-1)?.at ?? -Infinity) < SHORTEST_STEP_MS) return;
    samples.push({ at, counts: countsIn(totals) });
    while (samples[0] && at - samples[0].at >= WINDOW_MS) {
      this.#before = samples[0].counts;
      samples.shift();
    }
  }

  rows({ routes, instances }: RouteList, totals: MetricTotals, filter: string): List {
    const now = countsIn(totals);
    const instancesOf = new Map(instances.map((each) => [each.application, each.instances]));
    // An application has a route for each of its hosts and patterns.
    const splits = new Map(
      routes.flatMap(({ application, parts: given, lostTo, type }) => {
        const parts = given ?? sidesOf(instancesOf.get(application) ?? []);
        return parts && !lostTo && type !== "tcp" ? [[application, parts] as const] : [];
      }),
    );
    const rows = [...splits].flatMap(([application, parts]) => {
      const recent = (part: string, what: keyof PartCounts): number => {
        const key = partKey(application, part);
        return Math.max(0, (now.get(key) ?? NOTHING)[what] - (this.#before.get(key) ?? NOTHING)[what]);
      };
      const all = sum(parts.map(({ name }) => recent(name, "requests")));
      return parts.map(({ name: part, share }) => ({
        application,
        part,
        share,
        realShare: ratio(recent(part, "requests"), all),
        errorRate: ratio(recent(part, "errors"), recent(part, "requests")),
        ...(now.get(partKey(application, part)) ?? NOTHING),
        instances: tallyOf((instancesOf.get(application) ?? []).filter((each) => partOf(each) === part)),
      }));
    });
    rows.sort((a, b) => compare(a.application, b.application));
    return select(rows, filter, ({ application, part }) => [application, part]);
  }
}

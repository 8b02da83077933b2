import type { InstanceView, RouteList } from "../../../control/explain/types.js";
import type { MetricTotals } from "../../../control/metric-totals.js";
import { sum } from "./history.js";
import { compare, type List, select } from "./list.js";

const URGENCY: Record<InstanceView["state"], number> = { out: 0, in: 1, standby: 1, unknown: 1 };

export function tallyOf(instances: readonly InstanceView[]): Record<"all" | "out" | "unknown", number> {
  const count = (wanted: InstanceView["state"]): number =>
    instances.filter(({ state }) => state === wanted).length;
  return { all: instances.length, out: count("out"), unknown: count("unknown") };
}

/** Each with the state of its application's instances, and that application's counts. */
export function routeRows({ routes, instances }: RouteList, totals: MetricTotals, filter: string): List {
  const { rows, matching } = select(routes, filter, (route) => [
    route.application,
    `${route.host ?? ""}${route.path}`,
    route.source,
    route.rule,
    route.service,
    route.tag,
    route.refusal && `refused ${route.refusal.tag} ${route.refusal.message}`,
    ...(route.conditions ?? []),
    ...route.backends,
    route.answer ?? "",
    ...route.stages,
    ...(route.parts ?? []).map(({ name }) => name),
  ]);
  const byApplication = new Map(instances.map((entry) => [entry.application, entry.instances]));
  return {
    matching,
    rows: rows.map((route) => {
      if (route.lostTo) return route;
      const statuses = totals.applications.get(route.application)?.statuses ?? [];
      return {
        ...route,
        instances: tallyOf(byApplication.get(route.application) ?? []),
        requests:
          route.type === "tcp" ? (totals.tcp.get(route.application)?.connections ?? 0) : sum(statuses),
        serverErrors: route.type === "tcp" ? undefined : (statuses[4] ?? 0),
      };
    }),
  };
}

/** Instances that are out of service come first, so that the limit on rows does not hide them. */
export function instanceRows({ instances }: RouteList, filter: string): List {
  const rows = instances
    .flatMap((entry) => entry.instances.map((instance) => ({ application: entry.application, ...instance })))
    .sort((a, b) => URGENCY[a.state] - URGENCY[b.state] || compare(a.application, b.application));
  return select(rows, filter, (row) => Object.values(row).filter((value) => typeof value === "string"));
}

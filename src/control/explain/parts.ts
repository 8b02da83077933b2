import type { Plan } from "../../gateway/plan.js";
import type { Route } from "../../gateway/routing/route.js";
import { split } from "../../stages/split/index.js";
import { backendUrls } from "./backends.js";
import type { Location } from "./route-index.js";
import type { ExplainSubject } from "./subject.js";
import type { InstanceView, PartView } from "./types.js";

/** Undefined unless the application is a split. `targetAt` gives what the backend of a branch is asked for. */
export function partsOf(
  { route, pattern }: Location,
  plan: Plan,
  running: ExplainSubject["running"],
  targetAt: (branch: Route) => string,
  method = "GET",
  instances: readonly InstanceView[] = [],
): PartView[] | undefined {
  const parts = route.entry.application.split?.map((part, index) => {
    const group = part.followsInstances && route.branches[index]?.entry.group;
    return group && running
      ? { ...part, weight: running.describeGroup(group)?.members[0]?.partWeight ?? 0 }
      : part;
  });
  const total = parts?.reduce((sum, { weight }) => sum + weight, 0) ?? 0;
  return parts?.map(({ name, weight }, index) => {
    const branch = route.branches[index] as Route;
    const own = instances.filter(({ part }) => part === name);
    return {
      name,
      weight,
      share: total > 0 ? weight / total : 0,
      backend_urls: backendUrls({ route: branch, pattern }, targetAt(branch), own),
      stages: plan
        .stagesOf(branch.entry, split)
        .map(({ stage, options }) => ({ name: stage.name, detail: stage.describe(options, method) })),
    };
  });
}

import type { LabelNote } from "./definition.js";
import type { ElementDraft, PlacedLabel } from "./draft.js";
import { labelFor } from "./labels.js";

/**
 * A tag that fits nowhere may be a misspelt guard, so it becomes the fault of the routers that it could belong to.
 * Returns warnings for the tags that cost no router. `hasRouters` tells whether the tags define any HTTP router.
 */
export function blameStrays(
  labels: readonly PlacedLabel[],
  routers: readonly ElementDraft[],
  hasRouters: boolean,
): LabelNote[] {
  const notes: LabelNote[] = [];
  const byName = new Map<string, ElementDraft[]>();
  for (const router of routers) byName.set(router.name, [...(byName.get(router.name) ?? []), router]);
  const unguarded = routers.filter((router) => !labelFor(router.labels, "middlewares"));
  for (const [label, placement] of labels) {
    if (!("message" in placement)) continue;
    const fault = { tag: label.key, message: placement.message };
    const named = label.path.slice(1, -1).flatMap((part) => byName.get(part) ?? []);
    const costs = {
      routers: named.length > 0 ? named : routers,
      "routers without middlewares": unguarded,
      "default router": hasRouters ? [] : routers,
      nothing: [],
    }[placement.to];
    for (const router of costs) router.fault ??= fault;
    if (costs.length === 0) notes.push({ severity: "warning", ...fault });
  }
  return notes;
}

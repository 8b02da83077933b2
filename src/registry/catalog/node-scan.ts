import { groupBy, instancesFingerprint } from "./compare.js";
import type { DatacenterContext } from "./fetcher.js";
import type { FollowedService } from "./followed.js";

/**
 * Reads the instances on each node, and gives those of `services` that are held otherwise. Where few nodes carry
 * many services, that takes far fewer queries than reading each service. It rejects if a node cannot be read.
 */
export async function scanNodes(
  { registry, queries, signal }: DatacenterContext,
  nodes: ReadonlySet<string>,
  services: readonly FollowedService[],
): Promise<Set<FollowedService>> {
  const differing = new Set<FollowedService>();
  for (const node of nodes) {
    const { value } = await queries.read((query) => registry.node(node, query), signal);
    if (!value) throw new Error(`the node ${node} has left, or is hidden`);
    const here = groupBy(Object.values(value.Services ?? {}), ({ Service }) => Service.toLowerCase());
    for (const service of services) {
      const held = service.held?.nodes.get(node)?.instances ?? "";
      const found = here.get(service.key);
      // What a read under way will bring cannot be compared yet, and may be older than this answer.
      if (service.reading || held !== (found ? instancesFingerprint(found) : "")) differing.add(service);
    }
  }
  return differing;
}

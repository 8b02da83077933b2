import type { Service } from "../model.js";
import { groupBy, instancesFingerprint } from "./compare.js";
import type { DatacenterContext } from "./fetcher.js";
import { type FollowedService, followedKey } from "./followed.js";

/** The key of the service that this instance lets the mesh into, if there is one. */
function meshKeyOf({ Service, Proxy: proxy, Connect }: Service): string {
  const name = Connect?.Native ? Service : proxy?.DestinationServiceName;
  return name ? followedKey({ name, connect: true }) : "";
}

/**
 * Reads the instances on each node, and returns those of `services` whose known instances differ. Where a few nodes
 * carry many services, this takes far fewer queries than reading each service. It rejects if a node cannot be read.
 */
export async function scanNodes(
  { registry, client, signal }: DatacenterContext,
  nodes: ReadonlySet<string>,
  services: readonly FollowedService[],
): Promise<Set<FollowedService>> {
  const differing = new Set<FollowedService>();
  for (const node of nodes) {
    const { value } = await client.read((query) => registry.node(node, query), signal);
    if (!value) throw new Error(`the node ${node} has left, or is hidden`);
    const instances = Object.values(value.Services ?? {});
    const here = groupBy(instances, ({ Service }) => Service.toLowerCase());
    let inMesh: Map<string, Service[]> | undefined;
    for (const service of services) {
      const known = service.known?.nodes.get(node)?.instances ?? "";
      if (service.connect) inMesh ??= groupBy(instances, meshKeyOf);
      const found = (service.connect ? inMesh : here)?.get(service.key);
      // A service that is being read counts as differing: the result of that read may be older than this answer.
      if (service.reading || known !== (found ? instancesFingerprint(found) : "")) differing.add(service);
    }
  }
  return differing;
}

import type { RegisteredInstance } from "./instances.js";

const placeOf = (node: string, id: string): string => JSON.stringify([node, id]);

/** Gives a function that finds the one of a service's `instances` that a sidecar stands in front of. */
export function instanceBehind(
  instances: readonly RegisteredInstance[],
): (sidecar: RegisteredInstance) => RegisteredInstance | undefined {
  const byPlace = new Map(instances.map((instance) => [placeOf(instance.node, instance.id), instance]));
  return ({ node, id, mesh }) => {
    if (!mesh?.namesNoInstance) return byPlace.get(placeOf(node, id));
    // Consul's own sidecars have the ID of their instance with this ending.
    const namesake = byPlace.get(placeOf(node, id.replace(/-sidecar-proxy$/, "")));
    if (namesake) return namesake;
    const neighbours = instances.filter((instance) => instance.node === node);
    return neighbours.length === 1 ? neighbours[0] : undefined;
  };
}

import { isCanaryTag } from "../../sources/canaries.js";
import { keyOf, type RegisteredInstance, type ServiceRef } from "../../sources/instances.js";

const NO_SIDECAR = "it has no sidecar, and is not Connect-native";

const placeOf = ({ node, id }: RegisteredInstance): string => JSON.stringify([node, id]);

/**
 * A service's instances as the mesh reaches them. Each keeps its own ID and tags, which routes are made from, and has
 * the address and the health of its sidecar. A sidecar whose instance is unknown stands for it.
 */
export function instancesInMesh(
  service: ServiceRef,
  instancesOf: (key: string) => readonly RegisteredInstance[],
): RegisteredInstance[] {
  const own = new Map(instancesOf(keyOf({ ...service, connect: false })).map((it) => [placeOf(it), it]));
  const sidecars = instancesOf(keyOf({ ...service, connect: true }));
  const joined = sidecars.map((sidecar) => join(own.get(placeOf(sidecar)), sidecar));
  for (const sidecar of sidecars) own.delete(placeOf(sidecar));
  return [...joined, ...[...own.values()].map((instance) => ({ ...instance, out: NO_SIDECAR }))];
}

function join(own: RegisteredInstance | undefined, sidecar: RegisteredInstance): RegisteredInstance {
  if (!own) return sidecar;
  const { address, port, health, mesh } = sidecar;
  // A sidecar inherits no weights, so its 1 says nothing.
  const weight = sidecar.weight === 1 ? own.weight : sidecar.weight;
  // A proxy that was registered by itself may lack the alias check that follows its service.
  const isDown = own.health === "critical" || weight === 0;
  return {
    ...own,
    address,
    port,
    mesh,
    tags: own.tags.some(isCanaryTag) ? own.tags : [...own.tags, ...sidecar.tags.filter(isCanaryTag)],
    weight,
    health: own.health === "critical" ? own.health : health,
    zone: own.zone ?? sidecar.zone,
    out: sidecar.out ?? (isDown ? own.out : undefined),
  };
}

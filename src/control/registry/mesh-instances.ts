import type { CanaryTag } from "../../sources/canary-tag.js";
import { keyOf, type RegisteredInstance, type ServiceRef } from "../../sources/instances.js";
import { instanceBehind } from "../../sources/sidecars.js";

const NO_SIDECAR = "it has no sidecar, and is not Connect-native";

/**
 * A service's instances as the mesh reaches them. Each keeps its own ID and tags, which routes are made from, and has
 * the address and the health of its sidecar. A sidecar whose instance is unknown stands for it.
 */
export function instancesInMesh(
  service: ServiceRef,
  instancesOf: (key: string) => readonly RegisteredInstance[],
  canaryTag?: CanaryTag,
): RegisteredInstance[] {
  const all = instancesOf(keyOf({ ...service, connect: false }));
  const behind = instanceBehind(all);
  const unreached = new Set(all);
  const joined = instancesOf(keyOf({ ...service, connect: true })).map((sidecar) => {
    const own = behind(sidecar);
    if (!own) return sidecar;
    unreached.delete(own);
    return join(own, sidecar, canaryTag);
  });
  return [...joined, ...[...unreached].map((instance) => ({ ...instance, out: NO_SIDECAR }))];
}

function join(
  own: RegisteredInstance,
  sidecar: RegisteredInstance,
  canaryTag: CanaryTag | undefined,
): RegisteredInstance {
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
    tags: canaryTag?.marks(own)
      ? own.tags
      : [...own.tags, ...sidecar.tags.filter((tag) => canaryTag?.is(tag))],
    weight,
    health: own.health === "critical" ? own.health : health,
    zone: own.zone ?? sidecar.zone,
    out: sidecar.out ?? (isDown ? own.out : undefined),
  };
}

import {
  CLUSTER_LISTS,
  type ClusterList,
  type Query,
  type QueryResult,
  type Registry,
  RegistryError,
} from "../registry/port.js";
import type { DependencyValue } from "./dependency.js";

type Feature = ClusterList | "connect" | "caLeaf" | "caRoots";

export const isClusterList = (kind: string): kind is ClusterList =>
  CLUSTER_LISTS.some((list) => list === kind);

async function ask(
  registry: Registry,
  kind: Feature,
  name: string,
  query: Query,
): Promise<QueryResult<DependencyValue> | undefined> {
  if (kind === "connect") return registry.mesh?.health(name, query);
  if (kind === "caLeaf") return registry.mesh?.leaf(name, query);
  if (kind === "caRoots") return registry.mesh?.roots(query);
  const value = await registry.clusterList?.(kind, query);
  return value && { value, index: 0n };
}

/** Reads what only some versions and editions of Consul have. Its absence is a refusal, which ends a run with `-once`. */
export async function readFeature(
  registry: Registry,
  kind: Feature,
  name: string,
  query: Query,
): Promise<QueryResult<DependencyValue>> {
  const result = await ask(registry, kind, name, query).catch((error: unknown) => {
    if (!(error instanceof RegistryError && [404, 501].includes(error.status ?? 0))) throw error;
  });
  if (!result) throw new RegistryError(`${kind}: ${registry.name} does not have this feature`, 400);
  return result;
}

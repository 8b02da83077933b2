import type { KvEntry, MeshLeaf, MeshRoots, Node, NodeServices, ServiceHealth } from "../registry/model.js";
import type { ClusterList, ClusterRecord, Tenancy } from "../registry/port.js";

/** What each kind of dependency yields: the registry's own records, which are never changed once given. */
export interface DependencyData extends Readonly<Record<ClusterList, readonly ClusterRecord[]>> {
  readonly key: KvEntry | undefined;
  readonly keys: readonly KvEntry[];
  readonly services: Readonly<Record<string, readonly string[]>>;
  /** All instances, so that queries for different tags and statuses share one fetch. */
  readonly service: readonly ServiceHealth[];
  readonly connect: readonly ServiceHealth[];
  readonly caLeaf: MeshLeaf;
  readonly caRoots: MeshRoots;
  readonly nodes: readonly Node[];
  readonly node: NodeServices | undefined;
  readonly datacenters: readonly string[];
  /** Those of the datacenters that have a leader and answer. */
  readonly liveDatacenters: readonly string[];
  readonly file: Uint8Array | string;
}

export type DependencyKind = keyof DependencyData;
export type DependencyValue = DependencyData[DependencyKind];

/** Where a query is sent, and for `near`, how its answer is ordered. What is absent is left to the agent. */
export interface QueryScope extends Tenancy {
  readonly datacenter?: string | undefined;
  readonly peer?: string | undefined;
  readonly samenessGroup?: string | undefined;
  readonly near?: string | undefined;
}

interface DependencyOfKind<K extends DependencyKind> extends QueryScope {
  readonly kind: K;
  /** The key, prefix, service, node or path. Empty for the agent's own node, and for kinds that have no name. */
  readonly name: string;
}

/** Something that a template reads. */
export type Dependency<K extends DependencyKind = DependencyKind> = {
  [Each in K]: DependencyOfKind<Each>;
}[K];

/** Returns a dependency's data, of the type that its kind has, or undefined if the data has not arrived yet. */
export type DependencyLookup = (dependency: Dependency) => { readonly data: DependencyValue } | undefined;

export function scopeOf({
  datacenter,
  namespace,
  partition,
  peer,
  samenessGroup,
  near,
}: QueryScope): QueryScope {
  return { datacenter, namespace, partition, peer, samenessGroup, near };
}

/** Whether the scope sets anything other than the datacenter. */
export const isNarrowed = ({ namespace, partition, peer, samenessGroup, near }: QueryScope): boolean =>
  Boolean(namespace || partition || peer || samenessGroup || near);

/** A scope as a template writes it. */
export function scopeText(scope: QueryScope): string {
  const datacenter = scope.datacenter ? `@${scope.datacenter}` : "";
  if (!isNarrowed(scope)) return datacenter;
  const { namespace: ns, partition, peer, samenessGroup, near } = scope;
  const parameters = Object.entries({ ns, partition, peer, "sameness-group": samenessGroup })
    .flatMap(([name, value]) => (value ? `${name}=${encodeURIComponent(value)}` : []))
    .join("&");
  return `${parameters && `?${parameters}`}${datacenter}${near ? `~${near}` : ""}`;
}

/** The ID is the same for dependencies that one query serves, and is readable enough for messages. */
export function idOf(source: DependencyOfKind<DependencyKind>): string {
  return `${source.kind}(${source.name && JSON.stringify(source.name)}${scopeText(source)})`;
}

import type { KvEntry, Node, NodeServices, ServiceHealth } from "../model.js";

/** What each kind of dependency yields: the registry's own records, which are never changed once given. */
export interface DependencyData {
  readonly key: KvEntry | undefined;
  readonly keys: readonly KvEntry[];
  readonly services: Readonly<Record<string, readonly string[]>>;
  /** All instances, so that queries for different tags and statuses share one fetch. */
  readonly service: readonly ServiceHealth[];
  readonly nodes: readonly Node[];
  readonly node: NodeServices | undefined;
  readonly datacenters: readonly string[];
  readonly file: Uint8Array | string;
}

export type Kind = keyof DependencyData;
export type Data = DependencyData[Kind];

interface Source<K extends Kind> {
  readonly kind: K;
  /** The key, prefix, service, node or path. Empty for the agent's own node, and for kinds that have no name. */
  readonly name: string;
  readonly datacenter?: string | undefined;
}

/** Something that a template reads. */
export type Dependency<K extends Kind = Kind> = { [Each in K]: Source<Each> }[K];

/** Gives a dependency's data, of the type that its kind has, or nothing while that is outstanding. */
export type Lookup = (dependency: Dependency) => { readonly data: Data } | undefined;

/** Equal for dependencies that one fetch serves, and fit for messages. */
export function idOf({ kind, name, datacenter }: Source<Kind>): string {
  return `${kind}(${name && JSON.stringify(name)}${datacenter ? `@${datacenter}` : ""})`;
}

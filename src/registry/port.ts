import type {
  Check,
  CheckStatus,
  KvEntry,
  MeshLeaf,
  MeshRoots,
  Node,
  NodeServices,
  Registration,
  Service,
  ServiceHealth,
  UserEvent,
} from "./model.js";

/** A namespace and an admin partition of Consul Enterprise. Absent: the token's own, or the default. */
export interface Tenancy {
  readonly namespace?: string | undefined;
  readonly partition?: string | undefined;
}

export interface Query extends Tenancy {
  /** Makes it a blocking query, which returns when the result's index is higher than this one, or after `waitMs`. */
  readonly index?: bigint;
  readonly waitMs?: number;
  readonly datacenter?: string;
  /** Asks about the services that this cluster peer exports. */
  readonly peer?: string | undefined;
  readonly samenessGroup?: string | undefined;
  /** Sorts by the round-trip time from this node. */
  readonly near?: string | undefined;
  /**
   * Makes it a stale read. Any server may answer if it has heard from a leader within this time, even if there is no
   * leader at present. If its last contact is older, the leader is asked instead. `Infinity` accepts any answer.
   */
  readonly maxStaleMs?: number;
  /** Lets the agent answer from its cache, which it keeps up to date in the background. */
  readonly cached?: boolean;
  /** For a query that does not block: how long the answer may take, in place of the client's usual limit. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

export interface QueryResult<T> {
  readonly value: T;
  /** A bigint, as Consul's indexes have 64 bits. */
  readonly index: bigint;
  /** Whether ACLs hid part of the value. "maybe" is for an empty value where ACLs deny by default. */
  readonly filtered?: "yes" | "maybe";
  /** For a stale or cached read: how long its source has been out of touch with the leader, if at all. */
  readonly staleMs?: number;
  /** For a stale read: the server that answered knows no leader. */
  readonly leaderless?: boolean;
}

/** A part of the registry that has an index of its own. */
export type IndexedTable = "services" | "checks" | { readonly keyPrefix: string };

export type Read<T> = (query: Query) => Promise<QueryResult<T>>;

/** A request that failed. `status` is the HTTP status, or absent if the registry could not be reached. */
export class RegistryError extends Error {
  readonly status: number | undefined;

  constructor(message: string, status?: number, cause?: unknown) {
    super(message, { cause });
    this.status = status;
  }
}

/** Whether the registry was reached, but refuses this kind of query. */
export const isRefusal = (error: unknown): boolean =>
  error instanceof RegistryError && [400, 403, 404, 405, 501].includes(error.status ?? 0);

/** Consul Connect. */
export interface MeshApi {
  roots(query?: Query): Promise<QueryResult<MeshRoots>>;
  /** The agent issues the certificate, and renews it before it expires or when the authority changes. */
  leaf(service: string, query?: Query): Promise<QueryResult<MeshLeaf>>;
  /** The sidecars of a service, and its instances that are Connect-native. */
  health(service: string, query?: Query): Promise<QueryResult<readonly ServiceHealth[]>>;
}

export const CLUSTER_LISTS = ["peerings", "partitions", "exportedServices", "importedServices"] as const;
export type ClusterList = (typeof CLUSTER_LISTS)[number];
/** An entry of such a list, as Consul sends it. Only templates read its fields. */
export type ClusterRecord = Readonly<Record<string, unknown>>;

/** Consul, or the embedded registry. A failure is always a RegistryError, and never an empty result. */
export interface Registry {
  /** Where it is, for messages. */
  readonly name: string;
  /** The embedded registry has none. */
  readonly mesh?: MeshApi;

  key(key: string, query?: Query): Promise<QueryResult<KvEntry | undefined>>;
  /** Every entry whose key starts with `prefix`, in order. */
  keys(prefix: string, query?: Query): Promise<QueryResult<readonly KvEntry[]>>;
  /**
   * Writes a key, and returns whether it did. With `cas` (check-and-set), it writes only if the entry's ModifyIndex
   * equals `cas`, where 0 means that the entry must not exist.
   */
  putKey(
    key: string,
    value: Uint8Array | string,
    options?: { cas?: number; flags?: number },
  ): Promise<boolean>;
  deleteKey(key: string, options?: { recurse?: boolean; cas?: number }): Promise<boolean>;

  /** Name → the union of its instances' tags. */
  services(query?: Query): Promise<QueryResult<Readonly<Record<string, readonly string[]>>>>;
  /** All instances, healthy or not. Names match in any case. */
  health(service: string, query?: Query): Promise<QueryResult<readonly ServiceHealth[]>>;
  checks(state: CheckStatus | "any", query?: Query): Promise<QueryResult<readonly Check[]>>;
  checksOf(service: string, query?: Query): Promise<QueryResult<readonly Check[]>>;
  nodes(query?: Query): Promise<QueryResult<readonly Node[]>>;
  node(name: string, query?: Query): Promise<QueryResult<NodeServices | undefined>>;
  /** The embedded registry has no peers and no partitions. This query does not block. */
  clusterList?(list: ClusterList, query?: Query): Promise<readonly ClusterRecord[]>;
  datacenters(): Promise<readonly string[]>;
  /** The most recent events. Their index is a hash of the last one, so it changes but does not rise. */
  events(name: string | undefined, query?: Query): Promise<QueryResult<readonly UserEvent[]>>;

  /**
   * Reads a table's index while transferring almost no data. The embedded registry cannot stall, so it lacks this.
   */
  indexOf?(table: IndexedTable, query?: Query): Promise<QueryResult<unknown>>;
  /** Whether the token may read this key, service or node. Undefined if the registry will not say. */
  mayRead?(resource: "key" | "service" | "node", name: string, query?: Query): Promise<boolean | undefined>;
  /** The reason why `health` cannot be asked about a service of this name, or undefined if it can. */
  whyUnreadable?(service: string): string | undefined;

  /** The agent that we speak to. */
  self(): Promise<{ readonly node: string; readonly datacenter: string }>;
  /** What is registered with that agent, by ID. */
  localServices(): Promise<Readonly<Record<string, Service>>>;
  /** Replaces an instance with the same ID, and its checks. */
  register(registration: Registration): Promise<void>;
  /** An unknown ID is no error. */
  deregister(id: string): Promise<void>;
  /** For a TTL check. Tells whether the agent knows the check. */
  updateCheck(id: string, status: CheckStatus, output?: string): Promise<boolean>;
  setMaintenance(serviceId: string, enable: boolean, reason?: string): Promise<void>;

  /** Ends the queries under way. */
  close(): Promise<void>;
}

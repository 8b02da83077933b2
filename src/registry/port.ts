import type {
  Check,
  CheckStatus,
  KvEntry,
  Node,
  NodeServices,
  Registration,
  Service,
  ServiceHealth,
  UserEvent,
} from "./model.js";

export interface Query {
  /** Makes it a blocking query: it returns when the result's index has passed this one, or after `waitMs`. */
  readonly index?: bigint;
  readonly waitMs?: number;
  readonly datacenter?: string;
  /** Takes the answer of any server that has heard from the leader within this time. */
  readonly maxStaleMs?: number;
  readonly signal?: AbortSignal;
}

export interface Result<T> {
  readonly value: T;
  /** A bigint, as Consul's indexes have 64 bits. */
  readonly index: bigint;
  /** Set where ACLs have, or may have, hidden part of the value. */
  readonly filtered?: boolean;
}

export type Read<T> = (query: Query) => Promise<Result<T>>;

/** A request that failed. `status` is the HTTP status, or absent if the registry could not be reached. */
export class RegistryError extends Error {
  readonly status: number | undefined;

  constructor(message: string, status?: number, cause?: unknown) {
    super(message, { cause });
    this.status = status;
  }
}

/** Consul, or the embedded registry. A result is never empty for want of an answer: that is a RegistryError. */
export interface Registry {
  /** Where it is, for messages. */
  readonly name: string;

  key(key: string, query?: Query): Promise<Result<KvEntry | undefined>>;
  /** Every entry whose key starts with `prefix`, in order. */
  keys(prefix: string, query?: Query): Promise<Result<readonly KvEntry[]>>;
  /** With `cas`, only if the entry's ModifyIndex is that (0: if there is none). Tells whether it was written. */
  putKey(
    key: string,
    value: Uint8Array | string,
    options?: { cas?: number; flags?: number },
  ): Promise<boolean>;
  deleteKey(key: string, options?: { recurse?: boolean; cas?: number }): Promise<boolean>;

  /** Name → the union of its instances' tags. */
  services(query?: Query): Promise<Result<Readonly<Record<string, readonly string[]>>>>;
  /** All instances, healthy or not. Names match in any case. */
  health(service: string, query?: Query): Promise<Result<readonly ServiceHealth[]>>;
  checks(state: CheckStatus | "any", query?: Query): Promise<Result<readonly Check[]>>;
  checksOf(service: string, query?: Query): Promise<Result<readonly Check[]>>;
  nodes(query?: Query): Promise<Result<readonly Node[]>>;
  node(name: string, query?: Query): Promise<Result<NodeServices | undefined>>;
  datacenters(): Promise<readonly string[]>;
  /** The most recent events. Their index is a hash of the last one, so it changes but does not rise. */
  events(name: string | undefined, query?: Query): Promise<Result<readonly UserEvent[]>>;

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

/**
 * What the registry keeps on disk: a change here needs a new format of the data directory, and a migration.
 *
 * `registry/data.mdb` is an LMDB of JSON values. The key `meta` holds a `StoredMeta`. Every other key is
 * `<table>/<SHA-256 of the row's ID as UTF-16LE, in hex>`, since LMDB bounds its keys, and holds `{id, row}`.
 */
import type { CheckStatus, Weights } from "../../model.js";

export type TableName = "kv" | "service" | "check";

export interface StoredMeta {
  readonly nodeId: string;
  /** Higher than every index that has been given out. The next start continues from here. */
  readonly index: number;
}

export interface StoredKey {
  /** In base64. */
  readonly value: string;
  readonly flags: number;
  readonly created: number;
  readonly modified: number;
}

export type DefinitionSource = "api" | "config";

export interface TaggedAddress {
  readonly Address: string;
  readonly Port: number;
}

export interface StoredService {
  readonly source: DefinitionSource;
  readonly name: string;
  readonly tags: readonly string[];
  readonly address: string;
  readonly port: number;
  readonly meta: Readonly<Record<string, string>>;
  readonly weights: Weights;
  readonly taggedAddresses: Readonly<Record<string, TaggedAddress>>;
  readonly enableTagOverride: boolean;
  readonly kind?: string;
  readonly socketPath?: string;
  /** In Consul's spelling. The registry only passes it on. */
  readonly proxy?: Readonly<Record<string, unknown>>;
  readonly connectNative?: boolean;
}

/** Durations are in milliseconds. */
export interface Schedule {
  readonly interval: number;
  readonly timeout?: number;
  readonly successBeforePassing: number;
  readonly failuresBeforeWarning: number;
  readonly failuresBeforeCritical: number;
}

export interface HttpProbe extends Schedule {
  readonly type: "http";
  readonly url: string;
  readonly method: string;
  readonly headers: Readonly<Record<string, readonly string[]>>;
  readonly body: string;
  readonly tlsServerName: string;
  readonly tlsSkipVerify: boolean;
  readonly disableRedirects: boolean;
}

export interface TcpProbe extends Schedule {
  readonly type: "tcp";
  readonly host: string;
  readonly port: number;
}

export interface ScriptProbe extends Schedule {
  readonly type: "script";
  readonly args: readonly string[];
}

export type Probe = HttpProbe | TcpProbe | ScriptProbe;

export interface CheckResult {
  readonly status: CheckStatus;
  readonly output: string;
}

export interface StoredCheck {
  readonly source: DefinitionSource;
  readonly name: string;
  readonly notes: string;
  /** Absent for a check of the node. */
  readonly serviceId?: string;
  readonly initial: CheckStatus;
  readonly deregisterAfter?: number;
  readonly test: Probe | { readonly type: "ttl"; readonly ttl: number } | { readonly type: "maintenance" };
  /** The last update of a TTL check, and when it expires, in milliseconds since 1970. */
  readonly heard?: CheckResult & { readonly until: number };
}

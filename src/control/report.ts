import type { Clash } from "../gateway/routing/clash.js";
import type { RegisteredInstance } from "../sources/instances.js";
import type { TagReport } from "../sources/tags/report.js";
import type { HealthCount } from "./registry/groups.js";

export interface RegistryReport {
  readonly name: string;
  /** When it last answered, in milliseconds since the epoch. A blocking query may be silent for minutes. */
  readonly lastContact: number | undefined;
  /** Whether it answers the queries to the local datacenter. Undefined while nothing is asked of it. */
  readonly reachable: boolean | undefined;
  /** How long ago all data in force was last known to be current: 0 while the queries stand. */
  readonly ageMs: number;
  /** By `ApplicationEntry.group`. */
  readonly tallies: ReadonlyMap<string, HealthCount>;
  /** The other datacenters that do not answer, and so rank behind those that do. In lower case. */
  readonly failingDatacenters: readonly string[];
  /** The queries that fail, and what the ACLs hide. */
  readonly problems: readonly string[];
  /** Of every service that is followed, whether they get traffic or not. No `datacenter` means the local one. */
  readonly instances: readonly (RegisteredInstance & { readonly datacenter?: string })[];
  /** When the gateway's certificate in Consul Connect expires. Undefined while it has none, or needs none. */
  readonly leafExpiresAt?: number | undefined;
}

/** `RunningSource` says what problems and warnings are. */
export interface SourceReport {
  readonly name: string;
  readonly title: string;
  readonly problems: readonly string[];
  readonly warnings: readonly string[];
  /** For a source that reads tags, while it is on. */
  readonly tags?: TagReport | undefined;
}

/** Times are in milliseconds since the epoch. */
export interface CertificateStatus {
  /** The host, or for a supplied certificate its file. */
  readonly name: string;
  readonly source: "file" | "acme";
  /** Undefined while there is no certificate. */
  readonly expiresAt: number | undefined;
  /** When the next order is due. */
  readonly orderAt?: number | undefined;
  /** The last of `count` failed orders in a row. */
  readonly failure?: { readonly message: string; readonly at: number; readonly count: number } | undefined;
}

export interface CertificateReport {
  readonly statuses: readonly CertificateStatus[];
  /** Undefined without `tls.acme`. */
  readonly storage: { readonly problem: string | undefined } | undefined;
}

/** What the control plane knows of its sources, as plain data. */
export interface ControlReport {
  /** From the last attempt to load the file. */
  readonly fileProblems: readonly string[];
  readonly sources: readonly SourceReport[];
  readonly clashes: readonly Clash[];
  readonly registry: RegistryReport | undefined;
}

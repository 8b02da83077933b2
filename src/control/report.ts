import type { Clash } from "../gateway/routing/clash.js";
import type { Tally } from "./registry/groups.js";
import type { Instance } from "./registry/instances.js";

export interface RegistryReport {
  readonly name: string;
  /** When it last answered, in milliseconds since the epoch. A blocking query may be silent for minutes. */
  readonly lastContact: number | undefined;
  /** Whether it answers the queries to the local datacenter. Undefined while nothing is asked of it. */
  readonly reachable: boolean | undefined;
  /** How long ago all data in force was last known to be current: 0 while the queries stand. */
  readonly ageMs: number;
  /** By `ApplicationEntry.group`. */
  readonly tallies: ReadonlyMap<string, Tally>;
  /** The other datacenters that do not answer, and so rank behind those that do. In lower case. */
  readonly failingDatacenters: readonly string[];
  readonly problems: Readonly<Record<"registry" | "kv" | "discovery", readonly string[]>>;
  /** Of every service that is followed, in or out. No `datacenter` means the local one. */
  readonly instances: readonly (Instance & { readonly datacenter?: string })[];
}

/** What the control plane knows of its sources, as plain data. */
export interface Report {
  /** From the last attempt to load the file. */
  readonly fileProblems: readonly string[];
  readonly clashes: readonly Clash[];
  readonly registry: RegistryReport | undefined;
}

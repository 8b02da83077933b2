import type { ServiceHealth } from "../model.js";

export type ServiceList = Readonly<Record<string, readonly string[]>>;

export interface WantedService {
  readonly name: string;
  /** Absent: the agent's own. */
  readonly datacenter?: string | undefined;
}

/** Its methods must not throw. They may call the catalog, and are never called from within such a call. */
export interface CatalogListener {
  /** The first list, and each that differs from the last. */
  onServices(list: ServiceList): void;
  /** The first answer, and each real change. `name` and `datacenter` are spelled as they were wanted. */
  onHealth(name: string, datacenter: string | undefined, entries: readonly ServiceHealth[]): void;
  /** Queries to this datacenter have begun to fail, or fail with another status. What was reported stands. */
  onError(error: Error, datacenter: string | undefined): void;
  /** No query to this datacenter is failing any more, be it because the failing ones are no longer wanted. */
  onRecovered(datacenter: string | undefined): void;
  /** ACLs have begun to hide part of the answers. */
  onFiltered(): void;
}

export interface CatalogOptions {
  /** Counts a change in a check's `Output` as a change. */
  readonly output?: boolean;
  readonly maxStaleMs?: number | undefined;
}

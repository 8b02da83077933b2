import type { ServiceHealth } from "../model.js";

export type ServiceList = Readonly<Record<string, readonly string[]>>;

export interface WantedService {
  readonly name: string;
  /** Absent: the agent's own. */
  readonly datacenter?: string | undefined;
  /** Wants the service's sidecars and Connect-native instances in place of its instances. */
  readonly connect?: boolean | undefined;
}

export interface ServiceTraffic extends WantedService {
  /** Any measure that is higher for a service with more requests. */
  readonly load: number;
  /** Whether requests to its instances have just failed. */
  readonly failing: boolean;
}

/**
 * Receives what a `CatalogWatcher` finds. The methods must not throw. They may call the watcher, and are never
 * called from within such a call.
 */
export interface CatalogListener {
  /** The first list, and each that differs from the last. */
  onServices(list: ServiceList): void;
  /** The first answer, and each real change. `name` and `datacenter` are spelled as they were wanted. */
  onHealth(
    name: string,
    datacenter: string | undefined,
    entries: readonly ServiceHealth[],
    connect?: boolean,
  ): void;
  /**
   * Queries to this datacenter have begun to fail, or now fail with another status. Earlier reports remain valid.
   */
  onError(error: Error, datacenter: string | undefined): void;
  /** No query to this datacenter is failing any more: they work again, or the failing ones are no longer wanted. */
  onRecovered(datacenter: string | undefined): void;
  /** ACLs have begun to hide part of this datacenter's answers. */
  onFiltered(datacenter: string | undefined): void;
  /** ACLs no longer hide anything in this datacenter's answers. */
  onUnfiltered?(datacenter: string | undefined): void;
}

export interface CatalogOptions {
  /** Counts a change in a check's `Output` as a change. */
  readonly output?: boolean;
  readonly maxStaleMs?: number | undefined;
  /** The most requests that are under way at one time. The default is 24. */
  readonly connections?: number | undefined;
  /**
   * Whether the listener has nothing at all of this service, or of the list of services. If so, it is read from
   * any server, however stale, so that a cluster without a leader still answers.
   */
  lacks?(what: WantedService | "list"): boolean;
}

import { TokenBucket } from "../../util/backoff.js";
import { Semaphore } from "../../util/semaphore.js";

const DEFAULT_CONNECTIONS = 24;
/** The number of list watches in a datacenter: one each for the services, the checks and the nodes. */
const LIST_WATCHES = 3;
/** A datacenter with more services than this uses list watches, even if each service could have a blocking query. */
const MAX_SERVICES_WITHOUT_LISTS = 32;

/**
 * How the changes in a datacenter are noticed.
 * - `watches`: each service has a blocking query of its own.
 * - `lists`: three blocking queries, on the lists of services, checks and nodes, tell which service to read.
 * - `polls`: no blocking query is left for this datacenter, so its services are polled all the time.
 */
export type WatchStrategy = "watches" | "lists" | "polls";

export interface QueryAllocation {
  readonly strategies: ReadonlyMap<string | undefined, WatchStrategy>;
  /** The blocking queries that are left for the busiest services. */
  readonly spare: number;
}

/** The connections and the rates of queries that all datacenters share. */
export class QueryBudget {
  readonly #blockingQueries: number;
  /** How many non-blocking queries may be under way at one time. */
  readonly readCount: number;
  readonly reads: Semaphore;
  /** Remote datacenters share at most half of `reads`, so that they cannot hold up the local one. */
  readonly remoteReads: Semaphore;
  /** Remote datacenters that are failing share fewer still, since their queries may hang. */
  readonly failingReads: Semaphore;

  readonly firstLoads = new TokenBucket(200, 10_000);
  /** The rate of reads of single services from the Consul servers, other than a service's first read. */
  readonly serverReads = new TokenBucket(200, 2000);
  readonly busyPolls = new TokenBucket(1000, 1000);
  readonly idlePolls = new TokenBucket(1250, 1000);
  /** For the blocking queries of single services. */
  readonly watches = new TokenBucket(30, 60);

  constructor(connections = DEFAULT_CONNECTIONS) {
    this.#blockingQueries = Math.max(LIST_WATCHES, Math.floor(connections / 2) + 1);
    // Two connections are set aside: one for the local index probe, and one for the list of services.
    this.readCount = Math.max(2, connections - this.#blockingQueries - 2);
    this.reads = new Semaphore(this.readCount);
    this.remoteReads = new Semaphore(Math.ceil(this.readCount / 2));
    this.failingReads = new Semaphore(Math.ceil(this.readCount / 6));
  }

  /**
   * Divides the blocking queries among the datacenters. The local one comes first, and then those with the most
   * services. `reserved` of them are held by others than the catalog.
   */
  allocate(
    wanted: ReadonlyMap<string | undefined, { readonly size: number }>,
    reserved = 0,
  ): QueryAllocation {
    const rank = (name: string | undefined, size: number): number => (name === undefined ? Infinity : size);
    const ranked = [...wanted].sort(([a, x], [b, y]) => rank(b, y.size) - rank(a, x.size));
    const strategies = new Map<string | undefined, WatchStrategy>();
    let spare = this.#blockingQueries - reserved;
    // First, each datacenter gets the fewest blocking queries that it can work with, until none are left.
    for (const [name, { size }] of ranked) {
      const minimum = Math.min(size, LIST_WATCHES);
      if (minimum > spare) strategies.set(name, "polls");
      else spare -= minimum;
    }
    // Then a datacenter gets one query for each of its services, if enough are left. If not, it watches the lists.
    for (const [name, { size }] of ranked) {
      if (strategies.has(name)) continue;
      const more = Math.max(0, size - LIST_WATCHES);
      const fits = more <= spare && size <= MAX_SERVICES_WITHOUT_LISTS;
      if (fits) spare -= more;
      strategies.set(name, fits ? "watches" : "lists");
    }
    return { strategies, spare };
  }
}

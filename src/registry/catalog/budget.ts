import { TokenBucket } from "../../util/backoff.js";
import { Semaphore } from "../../util/semaphore.js";

const DEFAULT_CONNECTIONS = 24;
/** The lists of services, checks and nodes. */
const FEEDS = 3;
/** Beyond so many services, the feeds are worth having even if each service could have a blocking query too. */
const MOST_WITHOUT_FEEDS = 32;

/**
 * How a datacenter is followed. With `watches`, each service has a blocking query. With `feeds`, three blocking
 * queries tell when to read services. With `polls`, no blocking query is left for it.
 */
export type WatchStrategy = "watches" | "feeds" | "polls";

export interface QueryAllocation {
  readonly methods: ReadonlyMap<string | undefined, WatchStrategy>;
  /** The blocking queries that are left for the busiest services. */
  readonly spare: number;
}

/** The connections and the rates of queries that all datacenters share. */
export class QueryBudget {
  readonly #blockingQueries: number;
  /** How many queries that do not block may be under way. */
  readonly readCount: number;
  readonly reads: Semaphore;
  /** Other datacenters get half of those at most, so that they cannot hold up the local one. */
  readonly remoteReads: Semaphore;
  /** Those that are failing get fewer still, since their queries may hang. */
  readonly failingReads: Semaphore;

  readonly firstLoads = new TokenBucket(200, 10_000);
  /** For all other reads of single services that reach the servers. */
  readonly serverReads = new TokenBucket(200, 2000);
  readonly busyPolls = new TokenBucket(1000, 1000);
  readonly idlePolls = new TokenBucket(1250, 1000);
  /** For the blocking queries of single services. */
  readonly watches = new TokenBucket(30, 60);

  constructor(connections = DEFAULT_CONNECTIONS) {
    this.#blockingQueries = Math.max(FEEDS, Math.floor(connections / 2) + 1);
    // Two connections are set aside, for the local probe and for the list of services.
    this.readCount = Math.max(2, connections - this.#blockingQueries - 2);
    this.reads = new Semaphore(this.readCount);
    this.remoteReads = new Semaphore(Math.ceil(this.readCount / 2));
    this.failingReads = new Semaphore(Math.ceil(this.readCount / 6));
  }

  /** Divides the blocking queries: the local datacenter comes first, then those with the most services. */
  plan(wanted: ReadonlyMap<string | undefined, ReadonlySet<string>>): QueryAllocation {
    const rank = (name: string | undefined, size: number): number => (name === undefined ? Infinity : size);
    const ranked = [...wanted].sort(([a, x], [b, y]) => rank(b, y.size) - rank(a, x.size));
    const methods = new Map<string | undefined, WatchStrategy>();
    let spare = this.#blockingQueries;
    // First each datacenter gets the least that it can do with, for as long as there are queries.
    for (const [name, { size }] of ranked) {
      const least = Math.min(size, FEEDS);
      if (least > spare) methods.set(name, "polls");
      else spare -= least;
    }
    for (const [name, { size }] of ranked) {
      if (methods.has(name)) continue;
      const more = Math.max(0, size - FEEDS);
      const fits = more <= spare && size <= MOST_WITHOUT_FEEDS;
      if (fits) spare -= more;
      methods.set(name, fits ? "watches" : "feeds");
    }
    return { methods, spare };
  }
}

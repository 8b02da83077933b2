import { TokenBucket } from "../../util/backoff.js";
import { Slots } from "../consul/slots.js";

/** With the slots of `Budget` and the query for the list of services, this makes 24 connections. */
const BLOCKING_QUERIES = 13;
const FEEDS = 3;

/** What all datacenters share. The local one has slots of its own, so that no other can hold it up. */
export class Budget {
  readonly local = new Slots(4);
  readonly remote = new Slots(4);
  /** For remote datacenters that are failing, whose queries may hang. */
  readonly failing = new Slots(2);

  readonly firstLoads = new TokenBucket(20, 10_000);
  readonly changes = new TokenBucket(20, 2000);
  readonly sweeps = new TokenBucket(15, 2000);
  /** For sweeps while the index never rests: each would be out of date at once, so the burst is saved. */
  readonly restlessSweeps = new TokenBucket(15, 15);
  /** For the queries of single services that block or poll, and for polled feeds. */
  readonly watches = new TokenBucket(30, 60);
}

export interface Method {
  /** Whether three feeds tell which services to fetch. If not, each service has a query of its own. */
  readonly feeds: boolean;
  /** Whether those queries poll, for want of connections to block on. */
  readonly polled: boolean;
}

interface Assignment {
  readonly name: string | undefined;
  readonly services: ReadonlySet<string>;
  readonly method: Method;
}

/** Divides the blocking queries: the local datacenter comes first, then those with the most services. */
export function plan(wanted: ReadonlyMap<string | undefined, ReadonlySet<string>>): Assignment[] {
  const rank = (name: string | undefined, size: number): number => (name === undefined ? Infinity : size);
  const ranked = [...wanted].sort(([a, x], [b, y]) => rank(b, y.size) - rank(a, x.size));
  let spare = BLOCKING_QUERIES;
  const admitted = ranked.map(([name, services]) => {
    const least = Math.min(services.size, FEEDS);
    const polled = least > spare;
    if (!polled) spare -= least;
    return { name, services, polled };
  });
  return admitted.map(({ name, services, polled }) => {
    const extra = Math.max(0, services.size - FEEDS);
    const feeds = extra > (polled ? 0 : spare);
    if (!feeds) spare -= extra;
    return { name, services, method: { feeds, polled } };
  });
}

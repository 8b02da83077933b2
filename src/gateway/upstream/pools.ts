import type { Backend } from "../../config/schema.js";
import type { Log } from "../../util/log.js";
import type { ApplicationEntry } from "../snapshot.js";
import { type Lookup, systemLookup } from "./host-name.js";
import { Pool } from "./pool.js";
import { Resources } from "./resources.js";
import { loadTrust, type Trust } from "./trust.js";

export type { Pool };

/** A worker's pools. It outlives snapshots: call `poolFor` for each application of a new one, then `sweep`. */
export class Pools {
  private readonly resources: Resources;
  private readonly pools = new Map<string, Pool>();
  private readonly wanted = new Set<Pool>();
  /** By setting. Emptied by each sweep, so that the next snapshot reads the files again. */
  private readonly trusts = new Map<string, Trust | Error>();

  constructor(log: Log, lookup: Lookup = systemLookup) {
    this.resources = new Resources(log, lookup);
  }

  poolFor({ name, application: { backend } }: ApplicationEntry): Pool {
    const trust = this.trustFor(backend);
    const key = JSON.stringify([name, backend, trust instanceof Error ? trust.message : trust?.key]);
    let pool = this.pools.get(key);
    if (!pool) {
      if (trust instanceof Error) {
        const application = JSON.stringify(name);
        this.resources.log.error(
          `application ${application} cannot use HTTPS until a reload: ${trust.message}`,
        );
      }
      pool = new Pool(name, backend, trust, this.resources);
      this.pools.set(key, pool);
    }
    this.wanted.add(pool);
    return pool;
  }

  /** Retires the pools that were not asked for since the last sweep, and starts the checks of the new ones. */
  sweep(): void {
    // A millisecond apart, so that thousands of first checks do not open their sockets at once.
    let checkDelayMs = 0;
    for (const [key, pool] of this.pools) {
      if (this.wanted.has(pool)) {
        pool.start(pool.backend.health_check ? checkDelayMs++ : 0);
      } else {
        pool.retire();
        this.pools.delete(key);
      }
    }
    this.wanted.clear();
    this.trusts.clear();
  }

  /** Stops all checks and closes idle connections; the others close when their calls end. */
  close(): void {
    this.wanted.clear();
    this.sweep();
  }

  private trustFor({ urls, tls = {} }: Backend): Trust | Error | undefined {
    if (!urls.some((url) => new URL(url).protocol === "https:")) return undefined;
    const key = JSON.stringify(tls);
    const trust = this.trusts.get(key) ?? loadTrust(tls);
    this.trusts.set(key, trust);
    return trust;
  }
}

import { isIP } from "node:net";
import { within } from "../../util/within.js";
import type { HostName } from "./host-name.js";
import type { Origin } from "./origin.js";
import type { Instance } from "./peer.js";
import type { Lease } from "./resources.js";

export const REFRESH_MS = 5000;
/** The least time between two lookups of a name that has no address, or none that works. */
const RETRY_MS = 1000;
/** How long a request waits for a lookup when there are addresses to fall back on. */
const GRACE_MS = 250;
/** How often a busy pool checks whether its names are due for another lookup. */
const REVIEW_MS = 250;
/** A pool that has had no request for this long waits for its lookups before it sends the next one. */
const QUIET_MS = 1000;

/**
 * Resolves origins to instances, and keeps them up to date. Requests trigger the lookups, so an idle pool makes none.
 */
export class DnsSource {
  #origins: readonly Origin[] = [];
  readonly #leaseName: (hostname: string) => Lease<HostName>;
  readonly #names = new Map<string, Lease<HostName>>();
  readonly #onChange: (instances: Instance[]) => void;
  readonly #maxWaitMs: number;
  #reviewAt = Infinity;
  #closed = false;
  #awaitedLookups: Promise<void> | undefined;

  constructor(
    leaseName: (hostname: string) => Lease<HostName>,
    maxWaitMs: number,
    onChange: (instances: Instance[]) => void,
  ) {
    this.#leaseName = leaseName;
    this.#maxWaitMs = maxWaitMs;
    this.#onChange = onChange;
  }

  /** Names that stay keep their addresses. */
  setOrigins(origins: readonly Origin[]): void {
    this.#origins = origins;
    const wanted = new Set(origins.map(({ hostname }) => hostname));
    for (const [hostname, lease] of this.#names) {
      if (wanted.has(hostname)) continue;
      this.#release(lease);
      this.#names.delete(hostname);
    }
    for (const hostname of wanted) {
      if (isIP(hostname) || this.#names.has(hostname)) continue;
      const lease = this.#leaseName(hostname);
      lease.value.listeners.add(this.#publish);
      this.#names.set(hostname, lease);
      this.#reviewAt = -Infinity;
    }
    this.#publish();
  }

  get hasNames(): boolean {
    return this.#names.size > 0;
  }

  /** The first address of every origin, then the second of each, so that turns alternate between origins. */
  instances(): Instance[] {
    return this.#origins
      .flatMap((origin) => {
        const addresses = this.#names.get(origin.hostname)?.value.addresses ?? [origin.hostname];
        return addresses.map((address, rank) => ({ origin, address, rank }));
      })
      .sort((a, b) => a.rank - b.rank)
      .map(({ origin, address }) => ({ origin, address, port: origin.port, weight: origin.weight ?? 1 }));
  }

  unresolved(): HostName[] {
    return [...this.#names.values()]
      .map((lease) => lease.value)
      .filter((name) => name.addresses.length === 0);
  }

  /**
   * Starts the lookups that are due, and returns a promise if the request should wait for them. Under steady traffic
   * it need not. After a quiet time it must, since the old addresses may belong to another service by now.
   */
  prepare(now: number): Promise<void> | undefined {
    if (this.#awaitedLookups || now < this.#reviewAt) return this.#awaitedLookups;
    this.#catchUp();
    const lookups = this.refresh(REFRESH_MS);
    const empty = this.#isEmpty();
    const mustWait = empty || now - this.#reviewAt > QUIET_MS;
    this.#reviewAt = empty ? now : now + REVIEW_MS;
    if (lookups.length > 0 && mustWait) {
      this.#awaitedLookups = this.#awaitLookups(lookups).finally(() => {
        this.#awaitedLookups = undefined;
      });
    }
    return this.#awaitedLookups;
  }

  /** Looks the names up again after a failure to connect. Returns a promise if a new address may turn up. */
  refreshAfterFailure(): Promise<void> | undefined {
    const lookups = this.refresh(RETRY_MS);
    return lookups.length > 0 ? this.#awaitLookups(lookups) : undefined;
  }

  close(): void {
    this.#closed = true;
    for (const lease of this.#names.values()) this.#release(lease);
  }

  #release(lease: Lease<HostName>): void {
    lease.value.listeners.delete(this.#publish);
    lease.release();
  }

  readonly #publish = (): void => this.#onChange(this.instances());

  /** A retired pool is no longer told of changes, yet may still have requests to serve. */
  #catchUp(): void {
    if (this.#closed) this.#publish();
  }

  #isEmpty(): boolean {
    return this.#origins.every(({ hostname }) => this.#names.get(hostname)?.value.addresses.length === 0);
  }

  refresh(maxAgeMs: number): Promise<void>[] {
    return [...this.#names.values()].flatMap(
      ({ value: name }) => name.refresh(name.addresses.length > 0 ? maxAgeMs : RETRY_MS) ?? [],
    );
  }

  async #awaitLookups(lookups: Promise<void>[]): Promise<void> {
    let finished = false;
    const all = Promise.all(lookups).then(() => {
      finished = true;
    });
    const deadline = performance.now() + this.#maxWaitMs;
    do await within(GRACE_MS, all);
    while (!finished && this.#isEmpty() && performance.now() < deadline);
    this.#catchUp();
  }
}

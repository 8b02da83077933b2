import { lookup } from "node:dns/promises";
import { type Log, messageOf } from "../../util/log.js";

/** Finds the IP addresses of a name. */
export type Lookup = (hostname: string) => Promise<string[]>;

/** The system's resolver, so that /etc/hosts and search domains count. */
export const systemLookup: Lookup = async (hostname) =>
  (await lookup(hostname, { all: true })).map((found) => found.address);

/** The last good answer for one name, shared by all pools that use it. */
export class HostName {
  /** Sorted, so that a resolver that rotates its answer changes nothing. */
  addresses: readonly string[] = [];
  /** Why the last lookup failed, if it did. */
  failure: string | undefined;
  readonly listeners = new Set<() => void>();
  readonly name: string;
  readonly #lookup: Lookup;
  readonly #log: Log;
  #pending: Promise<void> | undefined;
  #answeredAt = -Infinity;

  constructor(name: string, lookup: Lookup, log: Log) {
    this.name = name;
    this.#lookup = lookup;
    this.#log = log;
  }

  /** Starts a lookup unless the last one is recent, and returns the one under way. It never rejects. */
  refresh(maxAgeMs: number): Promise<void> | undefined {
    if (!this.#pending && performance.now() - this.#answeredAt >= maxAgeMs) {
      this.#pending = this.#ask().finally(() => {
        this.#pending = undefined;
        this.#answeredAt = performance.now();
      });
    }
    return this.#pending;
  }

  close(): void {
    this.listeners.clear();
  }

  async #ask(): Promise<void> {
    let addresses: string[];
    try {
      addresses = [...new Set(await this.#lookup(this.name))].sort();
      if (addresses.length === 0) throw new Error("it has no address");
    } catch (error) {
      const kept = this.addresses.length > 0 ? "; its last addresses stay in use" : "";
      if (this.failure === undefined)
        this.#log.warn(`cannot look up ${this.name}: ${messageOf(error)}${kept}`);
      this.failure = messageOf(error);
      return;
    }
    this.failure = undefined;
    if (addresses.join() === this.addresses.join()) return;
    this.addresses = addresses;
    this.#log.debug(`${this.name} is at ${addresses.join(", ")}`);
    for (const listener of this.listeners) listener();
  }
}

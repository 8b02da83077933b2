import type { QueryResult } from "../port.js";
import type { CatalogContext, DatacenterClient } from "./datacenter-client.js";

/** Services often turn empty together, so one look at the lists serves for all that do within this time. */
const REUSE_MS = 10_000;

/**
 * Tells the listener while ACLs hide something in one datacenter. Consul often does not say so, and answers as if
 * a service had no instances. So an empty answer is looked into, to tell a hidden service from one that is down.
 */
export class AclFiltering {
  readonly #context: CatalogContext;
  readonly #queries: DatacenterClient;
  readonly #signal: AbortSignal;
  /** Each service or list whose last answer was filtered, or may have been. True once that is believed. */
  readonly #suspects = new Map<object, boolean>();
  #lists:
    | { readonly at: number; readonly hidden: Promise<{ nodes: boolean; services: boolean }> }
    | undefined;
  #reported = false;
  #closed = false;

  constructor(context: CatalogContext, queries: DatacenterClient, signal: AbortSignal) {
    this.#context = context;
    this.#queries = queries;
    this.#signal = signal;
  }

  /** Without `service`, the answer is a list of services, which is never empty unless something is hidden. */
  note(source: object, { filtered }: QueryResult<unknown>, service?: string): void {
    if (!filtered) this.#suspects.delete(source);
    else if (filtered === "yes" || service === undefined) this.#suspects.set(source, true);
    else if (!this.#suspects.has(source)) void this.#investigate(source, service);
    this.#report();
  }

  forget(source: object): void {
    if (this.#suspects.delete(source)) queueMicrotask(() => this.#report());
  }

  /** The listener hears nothing more. */
  close(): void {
    this.#closed = true;
  }

  async #investigate(source: object, service: string): Promise<void> {
    this.#suspects.set(source, false);
    const hidden = await this.#isHidden(service).catch(() => false);
    if (hidden && this.#suspects.has(source)) this.#suspects.set(source, true);
    this.#report();
  }

  async #isHidden(service: string): Promise<boolean> {
    const { registry } = this.#context;
    const now = performance.now();
    if (!this.#lists || now - this.#lists.at > REUSE_MS) this.#lists = { at: now, hidden: this.#readLists() };
    const { nodes, services } = await this.#lists.hidden;
    if (nodes) return true;
    const { value: allowed } = await this.#queries.read(
      async (query) => ({ value: await registry.mayRead?.("service", service, query), index: 0n }),
      this.#signal,
    );
    return allowed === undefined ? services : !allowed;
  }

  /** A cluster always has a node and the service `consul`, so an empty list is a hidden one. */
  async #readLists(): Promise<{ nodes: boolean; services: boolean }> {
    const { registry } = this.#context;
    const nodes = await this.#queries.read((query) => registry.nodes(query), this.#signal);
    const services = await this.#queries.read((query) => registry.services(query), this.#signal);
    return { nodes: nodes.value.length === 0, services: Object.keys(services.value).length === 0 };
  }

  #report(): void {
    const hides = [...this.#suspects.values()].includes(true);
    if (this.#closed || hides === this.#reported) return;
    this.#reported = hides;
    const { listener } = this.#context;
    if (hides) listener.onFiltered(this.#queries.datacenter);
    else listener.onUnfiltered?.(this.#queries.datacenter);
  }
}

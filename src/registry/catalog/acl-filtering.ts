import type { QueryResult } from "../port.js";
import type { CatalogContext, DatacenterClient } from "./datacenter-client.js";

/** Many services often turn empty at the same time, so the lists of nodes and services are reused for this long. */
const REUSE_MS = 10_000;

/**
 * Tells the listener when ACLs start or stop hiding something in one datacenter. Consul often does not say that it
 * has filtered an answer, and answers as if the service had no instances. So after an empty answer, this class asks
 * further questions to find out whether the service is hidden or really has no instances.
 */
export class AclFiltering {
  readonly #context: CatalogContext;
  readonly #client: DatacenterClient;
  readonly #signal: AbortSignal;
  /** Each service or list whose last answer may have been filtered. The value is true once that is confirmed. */
  readonly #suspects = new Map<object, boolean>();
  #lists:
    | { readonly at: number; readonly hidden: Promise<{ nodes: boolean; services: boolean }> }
    | undefined;
  #reported = false;
  #closed = false;

  constructor(context: CatalogContext, client: DatacenterClient, signal: AbortSignal) {
    this.#context = context;
    this.#client = client;
    this.#signal = signal;
  }

  /**
   * Records whether an answer was filtered. Without `service`, the answer is the list of services, which is empty
   * only if ACLs hide something.
   */
  note(sender: object, { filtered }: QueryResult<unknown>, service?: string): void {
    if (!filtered) this.#suspects.delete(sender);
    else if (filtered === "yes" || service === undefined) this.#suspects.set(sender, true);
    else if (!this.#suspects.has(sender)) void this.#investigate(sender, service);
    this.#report();
  }

  forget(sender: object): void {
    if (this.#suspects.delete(sender)) queueMicrotask(() => this.#report());
  }

  /** The listener hears nothing more. */
  close(): void {
    this.#closed = true;
  }

  async #investigate(sender: object, service: string): Promise<void> {
    this.#suspects.set(sender, false);
    const hidden = await this.#isHidden(service).catch(() => false);
    if (hidden && this.#suspects.has(sender)) this.#suspects.set(sender, true);
    this.#report();
  }

  async #isHidden(service: string): Promise<boolean> {
    const { registry } = this.#context;
    const now = performance.now();
    if (!this.#lists || now - this.#lists.at > REUSE_MS) this.#lists = { at: now, hidden: this.#readLists() };
    const { nodes, services } = await this.#lists.hidden;
    if (nodes) return true;
    const { value: allowed } = await this.#client.read(
      async (query) => ({ value: await registry.mayRead?.("service", service, query), index: 0n }),
      this.#signal,
    );
    return allowed === undefined ? services : !allowed;
  }

  /** A cluster always has a node and the service `consul`, so an empty list is a hidden one. */
  async #readLists(): Promise<{ nodes: boolean; services: boolean }> {
    const { registry } = this.#context;
    const nodes = await this.#client.read((query) => registry.nodes(query), this.#signal);
    const services = await this.#client.read((query) => registry.services(query), this.#signal);
    return { nodes: nodes.value.length === 0, services: Object.keys(services.value).length === 0 };
  }

  #report(): void {
    const hides = [...this.#suspects.values()].includes(true);
    if (this.#closed || hides === this.#reported) return;
    this.#reported = hides;
    const { listener } = this.#context;
    if (hides) listener.onFiltered(this.#client.datacenter);
    else listener.onUnfiltered?.(this.#client.datacenter);
  }
}

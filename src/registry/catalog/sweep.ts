import { pause, type TokenBucket } from "../../util/backoff.js";
import type { NodeServices } from "../model.js";
import { groupBy, instancesPrint } from "./compare.js";
import type { Fetcher, Scope } from "./fetcher.js";
import type { Followed } from "./followed.js";
import { isRefusal } from "./link.js";

/** Fewer than a datacenter's slots, so that a known change never waits for a sweep. */
const WORKERS = 3;
const REST_MS = 100;
/** With so many requests within a second, the index is restless. */
const RESTLESS_AT = 5;
const CATCH_UP_EVERY_MS = 30_000;

const hasUnchecked = ({ held }: Followed): boolean =>
  held?.entries.some(({ Checks }) => Checks.every(({ ServiceID }) => !ServiceID)) ?? false;

/**
 * Finds the changes that no feed places. An instance without checks that comes or goes, or any that moves to
 * another port, only raises the index of the list of services.
 */
export class Sweep {
  readonly #scope: Scope;
  readonly #fetcher: Fetcher;
  #nodes: ReadonlySet<string> | undefined;
  #nodesRefused = false;
  /** The pass that is owed: it covers what was fetched before `since`. */
  #next: { since: number; byService: boolean; free: boolean } | undefined;
  #requestedAt: number[] = [];
  #running = false;
  #caughtUpAt = -Infinity;

  constructor(scope: Scope, fetcher: Fetcher) {
    this.#scope = scope;
    this.#fetcher = fetcher;
  }

  request({ byService = false, free = false } = {}): void {
    this.#requestedAt = [performance.now(), ...this.#requestedAt].slice(0, RESTLESS_AT);
    this.#next = {
      since: performance.now(),
      byService: byService || (this.#next?.byService ?? false),
      free: free || (this.#next?.free ?? false),
    };
    if (!this.#running) void this.#run();
  }

  /** A pass that the token bucket does not slow, unless there was one lately. */
  catchUp(): void {
    const free = performance.now() - this.#caughtUpAt > CATCH_UP_EVERY_MS;
    if (free) this.#caughtUpAt = performance.now();
    this.request({ free });
  }

  setNodes(names: readonly string[]): void {
    const known = this.#nodes;
    this.#nodes = new Set(names);
    // The pass for an instance on a new node may have begun before the node was known.
    if (known && names.some((name) => !known.has(name))) this.request();
  }

  async #run(): Promise<void> {
    const { signal } = this.#scope;
    this.#running = true;
    // One write often wakes several feeds: let them all speak first.
    await pause(5, signal);
    while (this.#next && !signal.aborted) {
      const pass = this.#next;
      this.#next = undefined;
      const steps = this.#steps(pass.since, pass.byService).values();
      const work = async (): Promise<void> => {
        for (const step of steps) {
          if (!pass.free) await this.#pace().take(signal);
          // A free pass is owed, and covers the rest of this one.
          if (signal.aborted || this.#next?.free) return;
          await step();
        }
      };
      await Promise.all(Array.from({ length: WORKERS }, work));
      await pause(REST_MS, signal);
    }
    this.#running = false;
  }

  #pace(): TokenBucket {
    const { sweeps, restlessSweeps } = this.#scope.budget;
    const restless = performance.now() - (this.#requestedAt[RESTLESS_AT - 1] ?? -Infinity) < 1000;
    return restless ? restlessSweeps : sweeps;
  }

  #steps(since: number, byService: boolean): (() => Promise<void>)[] {
    const isStale = (service: Followed): boolean =>
      !service.due && service.fetchedAt < since && (service.fetching || service.held !== undefined);
    const refetch = (service: Followed) => async (): Promise<void> => {
      if (!isStale(service)) return;
      if (service.fetching) this.#fetcher.request(service);
      else await this.#fetcher.fetch(service);
    };
    const stale = [...this.#scope.services.values()].filter(isStale);
    const nodes = byService || this.#nodesRefused ? undefined : this.#nodes;
    if (!nodes?.size || nodes.size >= stale.length) {
      return [...stale.filter(hasUnchecked), ...stale.filter((service) => !hasUnchecked(service))].map(
        refetch,
      );
    }
    const placed = stale.flatMap((service) =>
      [...(service.held?.nodes.keys() ?? [])].map((node) => ({ node, service })),
    );
    const residents = groupBy(placed, ({ node }) => node);
    return [
      // What a fetch under way will bring cannot be compared yet.
      ...stale.filter(({ fetching }) => fetching).map(refetch),
      ...[...nodes].map(
        (node) => () => this.#visit(node, residents.get(node)?.map(({ service }) => service) ?? []),
      ),
    ];
  }

  async #visit(node: string, residents: readonly Followed[]): Promise<void> {
    const { registry, link, signal, services } = this.#scope;
    let found: NodeServices | undefined;
    try {
      found = (await link.read((query) => registry.node(node, query), signal)).value;
    } catch (error) {
      this.#nodesRefused ||= isRefusal(error);
    }
    // Fetches by service report their errors and are tried again, so they take over whatever went wrong.
    if (!found) return this.request({ byService: true });
    const here = groupBy(Object.values(found.Services ?? {}), ({ Service }) => Service.toLowerCase());
    for (const key of new Set([...here.keys(), ...residents.map((service) => service.key)])) {
      const service = services.get(key);
      if (!service?.held) continue;
      const held = service.held.nodes.get(node)?.instances ?? "";
      if (held !== instancesPrint(here.get(key) ?? [])) this.#fetcher.request(service);
    }
  }
}

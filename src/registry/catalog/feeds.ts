import type { Read } from "../port.js";
import { checksEvidence, type Evidence, listEvidence, nodesEvidence } from "./evidence.js";
import { Fetcher, type Scope } from "./fetcher.js";
import type { Followed } from "./followed.js";
import { isRefusal } from "./link.js";
import { Sweep } from "./sweep.js";
import type { ServiceList } from "./types.js";

interface Feed {
  /** It has answered or failed at least once. */
  heard: boolean;
  latest?: { readonly agrees: Evidence; readonly at: number };
}

/** Follows many services by three queries, for all services, checks and nodes, that tell which to fetch. */
export class Feeds {
  readonly #scope: Scope;
  readonly #polled: boolean;
  readonly #feeds: Feed[] = [];
  readonly #fetcher: Fetcher;
  readonly #sweep: Sweep;

  constructor(scope: Scope, polled: boolean, onList: (list: ServiceList) => void) {
    const { registry, options } = scope;
    this.#scope = scope;
    this.#polled = polled;
    this.#fetcher = new Fetcher(scope, (service) => this.#overtaken(service));
    this.#sweep = new Sweep(scope, this.#fetcher);

    this.#follow(
      (query) => registry.services(query),
      listEvidence,
      (list, moved) => {
        if (moved) this.#sweep.request();
        onList(list);
      },
    );
    this.#follow(
      (query) => registry.checks("any", query),
      (checks) => checksEvidence(checks, options.output ?? false),
    );
    this.#follow(
      (query) => registry.nodes(query),
      nodesEvidence,
      (nodes) => this.#sweep.setNodes(nodes.map(({ Node }) => Node)),
    );
  }

  /** Waits for the feeds: a service fetched before their first answers would have to be fetched again. */
  loadNew(): void {
    if (!this.#feeds.every(({ heard }) => heard)) return;
    for (const service of this.#scope.services.values()) {
      if (!service.held && !service.fetching) this.#fetcher.request(service);
    }
  }

  #follow<T>(read: Read<T>, weigh: (value: T) => Evidence, then?: (value: T, moved: boolean) => void): void {
    const feed: Feed = { heard: false };
    this.#feeds.push(feed);
    let lastIndex: bigint | undefined;
    let failed = false;
    const hear = (): void => {
      if (feed.heard) return;
      feed.heard = true;
      this.loadNew();
    };
    this.#scope.link.watch(read, {
      signal: this.#scope.signal,
      polled: this.#polled,
      metered: this.#polled,
      onResult: ({ value, index }) => {
        const agrees = weigh(value);
        feed.latest = { agrees, at: performance.now() };
        for (const service of this.#scope.services.values()) {
          if (service.held && !service.fetching && !agrees(service.key, service.held)) {
            this.#fetcher.request(service);
          }
        }
        // After an outage or a restore, the index says nothing of what has changed. Nor does an index of 0.
        const moved = failed || index !== lastIndex || index === 0n;
        if (failed || index < (lastIndex ?? 0n)) this.#sweep.catchUp();
        failed = false;
        lastIndex = index;
        then?.(value, moved);
        hear();
      },
      onError: (error) => {
        failed = true;
        if (isRefusal(error)) this.#sweep.request({ byService: true });
        hear();
      },
    });
  }

  /** Whether a feed answered while the service was being fetched, and says otherwise. Either may be the newer. */
  #overtaken({ key, held, fetchedAt }: Followed): boolean {
    return this.#feeds.some(
      ({ latest }) => held && latest && latest.at >= fetchedAt && !latest.agrees(key, held),
    );
  }
}

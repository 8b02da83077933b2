import { readFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { AclCheck, type FilteredQuery, isEmpty } from "../registry/acl-check.js";
import { CatalogWatcher } from "../registry/catalog/catalog.js";
import type { Query, QueryResult, Registry } from "../registry/port.js";
import { type Log, messageOf } from "../util/log.js";
import { watchFile } from "../util/watch-file.js";
import {
  type Dependency,
  type DependencyData,
  type DependencyKind,
  type DependencyLookup,
  type DependencyValue,
  idOf,
  isNarrowed,
  scopeOf,
} from "./dependency.js";
import { type FailureListener, FailureTracker, type RetryPolicy } from "./failures.js";
import { isClusterList, readFeature } from "./features.js";
import { KeyWatcher } from "./key-watcher.js";
import {
  BLOCKING_QUERIES,
  type QueryListener,
  type QueryOptions,
  QueryScheduler,
  type Subscription,
} from "./query-scheduler.js";

const LISTS_EVERY_MS = 15_000;
const REREAD_EVERY_MS = 1000;

/** The catalog reports failures by datacenter, not by service. */
const catalogOf = (datacenter = ""): string => `catalog@${datacenter}`;

/** The catalog knows of datacenters only, so a service in a namespace or partition gets a query of its own. */
const isInCatalog = (dependency: Dependency): boolean =>
  dependency.kind === "service" && !isNarrowed(dependency);

export interface DependencyWatcherOptions extends QueryOptions, RetryPolicy {
  readonly log: Log;
}

export interface DependencyListener extends FailureListener {
  /** Called when the dependency with this ID gets its first data, and when its data changes. */
  onChange(id: string): void;
}

/** Fetches what the templates depend on, each thing once, and keeps it fresh. A failure changes no data. */
export class DependencyWatcher {
  readonly #registry: Registry;
  readonly #listener: DependencyListener;
  readonly #options: DependencyWatcherOptions;
  readonly #failures: FailureTracker;
  readonly #catalog: CatalogWatcher;
  readonly #queries: QueryScheduler;
  readonly #keys: KeyWatcher;
  readonly #acls: AclCheck;
  /**
   * The services that the catalog found empty, by ID. `#rereads` asks for each until it is sure that ACLs do not
   * hide it.
   */
  readonly #unverified = new Map<string, Subscription>();
  readonly #rereads: QueryScheduler;
  readonly #held = new Map<string, { readonly data: DependencyValue }>();
  /** By ID, the function that ends the watch. */
  readonly #files = new Map<string, () => void>();
  #wanted: ReadonlyMap<string, Dependency> = new Map();

  constructor(registry: Registry, listener: DependencyListener, options: DependencyWatcherOptions) {
    this.#registry = registry;
    this.#listener = listener;
    this.#options = options;
    const failures = new FailureTracker(options, options.log, listener);
    this.#failures = failures;
    this.#acls = new AclCheck(registry, (message) => options.log.warn(message));
    this.#catalog = new CatalogWatcher(
      registry,
      {
        onServices: () => {},
        onHealth: (name, datacenter, entries) =>
          this.#takeInstances({ kind: "service", name, datacenter }, entries),
        onError: (error, datacenter) => failures.add(catalogOf(datacenter), error),
        onRecovered: (datacenter) => failures.remove(catalogOf(datacenter)),
        onFiltered: () => this.#acls.warn(),
      },
      { maxStaleMs: options.maxStaleMs },
    );
    const outcomes: QueryListener = {
      onOutcome: (id, error) => (error ? failures.add(id, error) : failures.remove(id)),
    };
    this.#queries = new QueryScheduler(outcomes, options);
    this.#rereads = new QueryScheduler(outcomes, options);
    this.#keys = new KeyWatcher(registry, {
      isKnownAbsent: (key) => this.#held.has(idOf(key)) && this.lookup(key)?.data === undefined,
      onKey: (key, entry) => this.#update(key, entry),
      onRegroup: () => this.#subscribe(),
    });
  }

  readonly lookup: DependencyLookup = (dependency) => this.#held.get(idOf(dependency));

  /** Whether something that is wanted has had no answer yet. */
  get loading(): boolean {
    return this.#held.size < this.#wanted.size;
  }

  /** With `once`: the registry's refusal, if that is why this dependency will never get its data. */
  refusalOf(dependency: Dependency): Error | undefined {
    const { datacenter } = dependency;
    const own = this.#failures.refusalOf(idOf(dependency));
    return own ?? (isInCatalog(dependency) ? this.#failures.refusalOf(catalogOf(datacenter)) : undefined);
  }

  /** Replaces the wanted set, which is by ID. */
  want(wanted: ReadonlyMap<string, Dependency>): void {
    const dropped = [...this.#wanted.keys()].filter((id) => !wanted.has(id));
    if (dropped.length === 0 && wanted.size === this.#wanted.size) return;
    this.#wanted = wanted;
    for (const id of dropped) {
      this.#held.delete(id);
      this.#files.get(id)?.();
      this.#files.delete(id);
      this.#unverified.delete(id);
    }
    this.#catalog.want(this.#ofKind("service").filter(isInCatalog));
    this.#reread();
    this.#subscribe();
    for (const file of this.#ofKind("file")) if (!this.#files.has(idOf(file))) this.#watchFile(file);
    this.#options.log.debug(`following ${wanted.size} dependencies`);
  }

  close(): void {
    this.#catalog.close();
    this.want(new Map());
  }

  #ofKind(kind: DependencyKind): Dependency[] {
    return [...this.#wanted.values()].filter((dependency) => dependency.kind === kind);
  }

  #subscribe(): void {
    const others = [...this.#wanted.values()].filter(
      (dependency) => dependency.kind !== "key" && dependency.kind !== "file" && !isInCatalog(dependency),
    );
    const keys = this.#keys.subscriptions(this.#ofKind("key"), BLOCKING_QUERIES - others.length);
    this.#queries.want([...keys, ...others.map((dependency) => this.#subscription(dependency))]);
  }

  #subscription(dependency: Dependency): Subscription {
    const { kind } = dependency;
    return {
      id: idOf(dependency),
      everyMs:
        kind === "datacenters" || kind === "liveDatacenters" || isClusterList(kind)
          ? LISTS_EVERY_MS
          : undefined,
      read: async (query) => {
        const result = await this.#read(dependency, { ...query, ...scopeOf(dependency) });
        query.signal.throwIfAborted();
        this.#update(dependency, result.value);
        return result;
      },
    };
  }

  async #read(dependency: Dependency, query: Query): Promise<QueryResult<DependencyValue>> {
    const registry = this.#registry;
    const { kind } = dependency;
    const name = kind === "node" ? dependency.name || (await registry.self()).node : dependency.name;
    const verified = async (
      list: FilteredQuery["kind"],
      answer: Promise<QueryResult<DependencyValue>>,
    ): Promise<QueryResult<DependencyValue>> => {
      const result = await answer;
      await this.#acls.verify({ kind: list, name }, result, query, this.lookup(dependency)?.data);
      return result;
    };
    if (kind === "service") return verified(kind, registry.health(name, query));
    if (kind === "services") return verified(kind, registry.services(query));
    if (kind === "nodes") return verified(kind, registry.nodes(query));
    if (kind === "keys") return verified(kind, registry.keys(name, query));
    if (kind === "node") return verified(kind, registry.node(name, query));
    if (kind === "connect") return verified("service", readFeature(registry, kind, name, query));
    if (kind === "caLeaf" || kind === "caRoots" || isClusterList(kind))
      return readFeature(registry, kind, name, query);
    const all = await registry.datacenters();
    return { value: kind === "liveDatacenters" ? await liveOnes(registry, all, query) : all, index: 0n };
  }

  /** The catalog does not say why a service has no instances, so such an answer is checked before it is used. */
  #takeInstances(service: Dependency, instances: DependencyData["service"]): void {
    const id = idOf(service);
    if (!isEmpty(instances)) {
      if (this.#unverified.delete(id)) this.#reread();
      this.#set(service, instances);
      return;
    }
    const { read } = this.#subscription(service);
    this.#unverified.set(id, {
      id,
      everyMs: REREAD_EVERY_MS,
      read: async (query) => {
        const result = await read(query);
        // If there are instances after all, they are polled until the catalog has caught up.
        if (isEmpty(result.value) && this.#unverified.delete(id)) this.#reread();
        return result;
      },
    });
    this.#reread();
  }

  #reread(): void {
    this.#rereads.want([...this.#unverified.values()]);
  }

  #watchFile(file: Dependency): void {
    const { once, log } = this.#options;
    const read = async (): Promise<void> => {
      try {
        this.#update(file, await readFile(file.name));
      } catch (error) {
        const message = `cannot read the file ${file.name}: ${messageOf(error)}`;
        if (once) this.#failures.refuse(idOf(file), new Error(message));
        else log.warn(`${message}; waiting for it`);
      }
    };
    // One read at a time, so that an older one cannot finish last.
    let reading = Promise.resolve();
    const reread = (): void => {
      reading = reading.then(read);
    };
    this.#files.set(idOf(file), watchFile(file.name, reread));
    reread();
  }

  #update(dependency: Dependency, data: DependencyValue): void {
    const held = this.lookup(dependency);
    if (!held || !isDeepStrictEqual(visible(dependency, held.data), visible(dependency, data))) {
      this.#set(dependency, data);
    }
  }

  #set(dependency: Dependency, data: DependencyValue): void {
    const id = idOf(dependency);
    if (!this.#wanted.has(id)) return;
    this.#held.set(id, { data });
    this.#listener.onChange(id);
  }
}

/** The datacenters whose leader answers a query. */
async function liveOnes(registry: Registry, names: readonly string[], { signal }: Query): Promise<string[]> {
  const answers = await Promise.allSettled(
    names.map((datacenter) => registry.services({ datacenter, signal })),
  );
  return names.filter((_, index) => answers[index]?.status === "fulfilled");
}

/**
 * The part of the data in which a change matters. A template sees only the value of a key, and the order of a
 * service's tags in the list of services is arbitrary.
 */
function visible({ kind }: Dependency, data: DependencyValue): unknown {
  if (kind === "key") return (data as DependencyData["key"])?.Value;
  if (kind !== "services") return data;
  return new Map(
    Object.entries(data as DependencyData["services"]).map(([name, tags]) => [name, [...tags].sort()]),
  );
}

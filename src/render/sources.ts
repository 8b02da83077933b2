import { readFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { AclCheck, isEmpty, type List } from "../registry/acl-check.js";
import { Catalog } from "../registry/catalog/catalog.js";
import type { Query, Registry, Result } from "../registry/port.js";
import { type Log, messageOf } from "../util/log.js";
import { watchFile } from "../util/watch-file.js";
import {
  type Data,
  type Dependency,
  type DependencyData,
  idOf,
  isNarrowed,
  type Kind,
  type Lookup,
  scopeOf,
} from "./dependency.js";
import { type FailureListener, Failures, type Patience } from "./failures.js";
import { Keys } from "./keys.js";
import {
  BLOCKING_QUERIES,
  Queries,
  type QueryListener,
  type QueryOptions,
  type Subscription,
} from "./queries.js";

const DATACENTERS_EVERY_MS = 15_000;
const REREAD_EVERY_MS = 1000;

/** The catalog reports failures by datacenter, not by service. */
const catalogOf = (datacenter = ""): string => `catalog@${datacenter}`;

/** The catalog knows of datacenters only, so a service in a namespace or partition gets a query of its own. */
const isInCatalog = (dependency: Dependency): boolean =>
  dependency.kind === "service" && !isNarrowed(dependency);

export interface SourceOptions extends QueryOptions, Patience {
  readonly log: Log;
}

export interface SourceListener extends FailureListener {
  /** The dependency with this ID has its first data, or other data. */
  onChange(id: string): void;
}

/** Fetches what the templates depend on, each thing once, and keeps it fresh. A failure changes no data. */
export class Sources {
  readonly #registry: Registry;
  readonly #listener: SourceListener;
  readonly #options: SourceOptions;
  readonly #failures: Failures;
  readonly #catalog: Catalog;
  readonly #queries: Queries;
  readonly #keys: Keys;
  readonly #acls: AclCheck;
  /** By ID, the services that the catalog found empty. `#rereads` asks for each until ACLs are ruled out. */
  readonly #unverified = new Map<string, Subscription>();
  readonly #rereads: Queries;
  readonly #held = new Map<string, { readonly data: Data }>();
  /** By ID, the function that ends the watch. */
  readonly #files = new Map<string, () => void>();
  #wanted: ReadonlyMap<string, Dependency> = new Map();

  constructor(registry: Registry, listener: SourceListener, options: SourceOptions) {
    this.#registry = registry;
    this.#listener = listener;
    this.#options = options;
    const failures = new Failures(options, options.log, listener);
    this.#failures = failures;
    this.#acls = new AclCheck(registry, (message) => options.log.warn(message));
    this.#catalog = new Catalog(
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
    this.#queries = new Queries(outcomes, options);
    this.#rereads = new Queries(outcomes, options);
    this.#keys = new Keys(registry, {
      isKnownAbsent: (key) => this.#held.has(idOf(key)) && this.lookup(key)?.data === undefined,
      onKey: (key, entry) => this.#update(key, entry),
      onRegroup: () => this.#subscribe(),
    });
  }

  readonly lookup: Lookup = (dependency) => this.#held.get(idOf(dependency));

  /** Whether something that is wanted has had no answer yet. */
  get loading(): boolean {
    return this.#held.size < this.#wanted.size;
  }

  /** With `once`: why this is not going to come. */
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

  #ofKind(kind: Kind): Dependency[] {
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
      everyMs: kind === "datacenters" || kind === "liveDatacenters" ? DATACENTERS_EVERY_MS : undefined,
      read: async (query) => {
        const result = await this.#read(dependency, { ...query, ...scopeOf(dependency) });
        query.signal.throwIfAborted();
        this.#update(dependency, result.value);
        return result;
      },
    };
  }

  async #read(dependency: Dependency, query: Query): Promise<Result<Data>> {
    const registry = this.#registry;
    const { kind } = dependency;
    const name = kind === "node" ? dependency.name || (await registry.self()).node : dependency.name;
    const verified = async (list: List["kind"], answer: Promise<Result<Data>>): Promise<Result<Data>> => {
      const result = await answer;
      await this.#acls.verify({ kind: list, name }, result, query, this.lookup(dependency)?.data);
      return result;
    };
    if (kind === "service") return verified(kind, registry.health(name, query));
    if (kind === "services") return verified(kind, registry.services(query));
    if (kind === "nodes") return verified(kind, registry.nodes(query));
    if (kind === "keys") return verified(kind, registry.keys(name, query));
    if (kind === "node") return verified(kind, registry.node(name, query));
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

  #update(dependency: Dependency, data: Data): void {
    const held = this.lookup(dependency);
    if (!held || !isDeepStrictEqual(visible(dependency, held.data), visible(dependency, data))) {
      this.#set(dependency, data);
    }
  }

  #set(dependency: Dependency, data: Data): void {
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

/** Of a key, a template sees only the value. The order of a service's tags in the list is arbitrary. */
function visible({ kind }: Dependency, data: Data): unknown {
  if (kind === "key") return (data as DependencyData["key"])?.Value;
  if (kind !== "services") return data;
  return new Map(
    Object.entries(data as DependencyData["services"]).map(([name, tags]) => [name, [...tags].sort()]),
  );
}

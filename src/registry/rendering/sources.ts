import { readFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { type Log, messageOf } from "../../util/log.js";
import { watchFile } from "../../util/watch-file.js";
import { Catalog } from "../catalog/catalog.js";
import type { Query, Registry, Result } from "../port.js";
import {
  type Data,
  type Dependency,
  type DependencyData,
  idOf,
  type Kind,
  type Lookup,
} from "./dependency.js";
import { type FailureListener, Failures, type Patience } from "./failures.js";
import { Keys } from "./keys.js";
import { BLOCKING_QUERIES, Queries, type QueryOptions, type Subscription } from "./queries.js";

const DATACENTERS_EVERY_MS = 15_000;

/** The catalog reports failures by datacenter, not by service. */
const catalogOf = (datacenter = ""): string => `catalog@${datacenter}`;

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
    let warned = false;
    const onFiltered = (): void => {
      if (!warned) options.log.warn(`${registry.name} may be hiding results; check the ACL token's policy`);
      warned = true;
    };
    this.#catalog = new Catalog(
      registry,
      {
        onServices: () => {},
        onHealth: (name, datacenter, entries) => this.#set({ kind: "service", name, datacenter }, entries),
        onError: (error, datacenter) => failures.add(catalogOf(datacenter), error),
        onRecovered: (datacenter) => failures.remove(catalogOf(datacenter)),
        onFiltered,
      },
      { maxStaleMs: options.maxStaleMs },
    );
    this.#queries = new Queries(
      { onOutcome: (id, error) => (error ? failures.add(id, error) : failures.remove(id)), onFiltered },
      options,
    );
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
    const { kind, datacenter } = dependency;
    return this.#failures.refusalOf(kind === "service" ? catalogOf(datacenter) : idOf(dependency));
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
    }
    this.#catalog.want(this.#ofKind("service"));
    this.#subscribe();
    for (const file of this.#ofKind("file")) if (!this.#files.has(idOf(file))) this.#watchFile(file);
    this.#options.log.debug(`following ${wanted.size} dependencies`);
  }

  close(): void {
    this.#catalog.close();
    this.want(new Map());
  }

  #ofKind(...kinds: Kind[]): Dependency[] {
    return [...this.#wanted.values()].filter(({ kind }) => kinds.includes(kind));
  }

  #subscribe(): void {
    const others = this.#ofKind("services", "nodes", "keys", "node", "datacenters");
    const keys = this.#keys.subscriptions(this.#ofKind("key"), BLOCKING_QUERIES - others.length);
    this.#queries.want([...keys, ...others.map((dependency) => this.#subscription(dependency))]);
  }

  #subscription(dependency: Dependency): Subscription {
    return {
      id: idOf(dependency),
      everyMs: dependency.kind === "datacenters" ? DATACENTERS_EVERY_MS : undefined,
      read: async (query) => {
        const result = await this.#read(dependency, { ...query, datacenter: dependency.datacenter });
        query.signal.throwIfAborted();
        this.#update(dependency, result.value);
        return result;
      },
    };
  }

  async #read({ kind, name }: Dependency, query: Query): Promise<Result<Data>> {
    const registry = this.#registry;
    if (kind === "services") return registry.services(query);
    if (kind === "nodes") return registry.nodes(query);
    if (kind === "keys") return registry.keys(name, query);
    if (kind === "node") return registry.node(name || (await registry.self()).node, query);
    return { value: await registry.datacenters(), index: 0n };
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

/** Of a key, a template sees only the value. The order of a service's tags in the list is arbitrary. */
function visible({ kind }: Dependency, data: Data): unknown {
  if (kind === "key") return (data as DependencyData["key"])?.Value;
  if (kind !== "services") return data;
  return new Map(
    Object.entries(data as DependencyData["services"]).map(([name, tags]) => [name, [...tags].sort()]),
  );
}

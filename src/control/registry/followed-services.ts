import {
  isMeshKey,
  keyOf,
  type RegisteredInstance,
  type ServiceRef,
  type TaggedServices,
  UNIX_SOCKET,
} from "../../sources/instances.js";
import type { CatalogReader, RunningSource } from "../../sources/route-source.js";
import { selectorsOf, servicesOf } from "../../sources/selector.js";
import type { Log } from "../../util/log.js";
import type { RegistryReport } from "../report.js";
import type { RegistryState } from "./stored-state.js";

/** How the followed services have changed, each by its `keyOf`. */
interface Selection {
  readonly added: readonly string[];
  /** Those of `added` that an application names, and of whose instances nothing is known yet. */
  readonly unknown: readonly string[];
  readonly removed: readonly string[];
}

/** The services that the sources need, and the last known instances of each. */
export class FollowedServices {
  /** The catalog's list of services. Undefined until it has come from the registry or from disk. */
  list: TaggedServices | undefined;
  /** What the routes that use Consul Connect need. */
  inMesh: readonly ServiceRef[] = [];
  readonly #sources: readonly RunningSource[];
  readonly #log: Log;
  readonly #onChange: (key: string) => void;
  readonly #instances = new Map<string, readonly RegisteredInstance[]>();
  #wanted = new Map<string, ServiceRef>();
  #readers: readonly CatalogReader[] = [];

  /** `onChange` gets the `keyOf` of a service whose instances have changed. */
  constructor(sources: readonly RunningSource[], log: Log, onChange: (key: string) => void) {
    this.#sources = sources;
    this.#log = log;
    this.#onChange = onChange;
  }

  /** By `keyOf`. */
  get wanted(): ReadonlyMap<string, ServiceRef> {
    return this.#wanted;
  }

  /** Whether any source chooses from the list of all services. */
  get needsList(): boolean {
    return this.#readers.length > 0;
  }

  /** Undefined while neither the registry nor the disk has said anything of that service. */
  instancesOf(key: string): readonly RegisteredInstance[] | undefined {
    return this.#instances.get(key);
  }

  /** Finds the sources that read the catalog now, and tells a new reader all that is known. */
  updateReaders(): void {
    const before = this.#readers;
    this.#readers = this.#sources.flatMap(({ catalog }) => catalog ?? []);
    for (const reader of this.#readers.filter((each) => !before.includes(each))) {
      for (const [key, instances] of this.#instances) reader.update(key, instances);
    }
  }

  /** Works out which services the sources need now, and forgets the instances of the others. */
  select(): Selection {
    const named = this.#sources
      .flatMap((source) => (source.catalog ? [] : source.applications()))
      .flatMap(({ application, selector }) => selector ?? selectorsOf(application))
      .concat(this.#sources.flatMap((source) => source.otherSelectors?.() ?? []))
      .flatMap(servicesOf)
      .concat(this.inMesh);
    const chosen = this.#readers.flatMap((reader) => reader.select(this.list ?? []));
    const before = this.#wanted;
    this.#wanted = new Map([...chosen, ...named].map((service) => [keyOf(service), service]));

    const known = new Set([...before.keys(), ...this.#instances.keys()]);
    const removed = [...known].filter((key) => !this.#wanted.has(key));
    for (const key of removed) {
      this.update(key, []);
      this.#instances.delete(key);
    }
    return {
      added: [...this.#wanted.keys()].filter((key) => !before.has(key)),
      unknown: named.map(keyOf).filter((key) => !known.has(key)),
      removed,
    };
  }

  /** Takes all instances of one service. */
  update(key: string, instances: readonly RegisteredInstance[]): void {
    const warned = new Set(onSockets(this.#instances.get(key) ?? []));
    for (const instance of onSockets(instances)) {
      if (!warned.has(instance))
        this.#log.warn(
          `the instance ${instance} gets no traffic: ${UNIX_SOCKET}, so only a sidecar can reach it`,
        );
    }
    this.#instances.set(key, instances);
    for (const reader of this.#readers) reader.update(key, instances);
    this.#onChange(key);
  }

  /** Takes the state from disk. It must come before the first `updateReaders`. */
  restore({ services, instances, sidecars }: RegistryState): void {
    if (services.length > 0) this.list = services;
    // Sidecars come first, so that no instance is read without the tags that stand in for its own.
    for (const [key, ofService] of [...sidecars, ...instances]) this.#instances.set(key, ofService);
  }

  state(): Omit<RegistryState, "kv"> {
    const all = [...this.#instances];
    return {
      services: this.list ?? [],
      instances: all.filter(([key]) => !isMeshKey(key)),
      sidecars: all.filter(([key]) => isMeshKey(key)),
    };
  }

  report(): RegistryReport["instances"] {
    return [...this.#wanted].flatMap(([key, { datacenter }]) =>
      (this.#instances.get(key) ?? []).map((instance) => ({ ...instance, datacenter })),
    );
  }
}

/** An instance on a Unix socket looks healthy in Consul, so only our warning tells why it gets no traffic. */
function onSockets(instances: readonly RegisteredInstance[]): string[] {
  return instances
    .filter(({ out }) => out === UNIX_SOCKET)
    .map(
      ({ id, service, node }) =>
        `${JSON.stringify(id)} of ${JSON.stringify(service)} on ${JSON.stringify(node)}`,
    );
}

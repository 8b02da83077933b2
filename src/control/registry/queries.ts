import { CatalogWatcher } from "../../registry/catalog/catalog.js";
import type { Registry } from "../../registry/port.js";
import {
  keyOf,
  type RegisteredInstance,
  type ServiceRef,
  type TaggedServices,
  toInstances,
  toMeshInstances,
} from "../../sources/instances.js";
import type { KvPair } from "../../sources/route-source.js";
import type { Log } from "../../util/log.js";
import type { RegistryConnection } from "./connection.js";
import { KvWatch } from "./kv-watch.js";
import type { MeshListener } from "./mesh-watch.js";

/** A datacenter keeps its place in the failover order for this long after an error, since a single query may fail in an election. */
const DEMOTE_AFTER_MS = 1000;
/** The blocking query for KV and the gateway's own registration each need a connection beside the catalog's. */
const OTHER_CONNECTIONS = 2;
/** The blocking queries for the mesh's roots and for our certificate, which the catalog then goes without. */
const MESH_QUERIES = 2;
export const NO_MESH = 'the embedded registry has no mesh, so "backend.connect" needs Consul';

export interface AnswerListener extends Pick<MeshListener, "onCredentials"> {
  /** Whether anything is in force for "kv", for "services", or for a service by its `keyOf`. */
  holds(what: string): boolean;
  onKv(entries: readonly KvPair[]): void;
  onServices(services: TaggedServices): void;
  onInstances(key: string, instances: readonly RegisteredInstance[]): void;
  onFailure(): void;
  /** Whether another datacenter fails or answers. It may be told the same thing again. */
  onDatacenter(name: string, failing: boolean): void;
}

const KV = "the KV store";
const ofDatacenter = (datacenter: string | undefined): string =>
  datacenter === undefined ? "" : ` of the datacenter ${datacenter}`;
const catalogOf = (datacenter: string | undefined): string => `the catalog${ofDatacenter(datacenter)}`;

/** The queries to one registry. It reports each trouble when it begins and when it ends. */
export class RegistryQueries {
  readonly catalog: CatalogWatcher;
  /** When the registry last answered, in milliseconds since the epoch. */
  lastContact: number | undefined;
  readonly #registry: Registry;
  readonly #listener: AnswerListener;
  readonly #log: Log;
  readonly #stop = new AbortController();
  readonly #kv: KvWatch | undefined;
  /** Messages, by what was asked. */
  readonly #failures = new Map<string, string>();
  readonly #hidden = new Map<string, string>();
  /** By `keyOf`: the services that have been answered, and the wanted ones that have not. */
  #answered = new Set<string>();
  #unanswered = new Set<string>();
  #unreadable = new Set<string>();
  readonly #demotions = new Map<string, NodeJS.Timeout>();
  #mesh: { readonly service: string; readonly stop: AbortController } | undefined;

  constructor(
    connection: RegistryConnection,
    kvPrefix: string | undefined,
    listener: AnswerListener,
    log: Log,
  ) {
    this.#registry = connection.registry;
    this.#listener = listener;
    this.#log = log;
    const observed = observe(connection.registry, () => {
      this.lastContact = Date.now();
    });
    this.catalog = this.#openCatalog(observed, connection.connections);
    this.#kv = kvPrefix === undefined ? undefined : this.#openKv(observed, kvPrefix);
  }

  get followsMesh(): boolean {
    return this.#mesh !== undefined;
  }

  /**
   * A service whose name the registry cannot be asked about is left out, so that it does not pass for an outage.
   * While any is wanted through the mesh, the certificate of `ownName` is followed too.
   */
  want(wanted: ReadonlyMap<string, ServiceRef>, ownName: string): void {
    const readable = new Map(wanted);
    const unreadable = new Set<string>();
    for (const [key, { name, connect }] of wanted) {
      const reason = connect && !this.#registry.mesh ? NO_MESH : this.#registry.whyUnreadable?.(name);
      if (reason === undefined) continue;
      readable.delete(key);
      unreadable.add(key);
      if (this.#unreadable.has(key)) continue;
      this.#log.warn(`the service ${JSON.stringify(name)} gets no traffic: ${reason}`);
      queueMicrotask(() => this.#listener.onInstances(key, []));
    }
    this.#unreadable = unreadable;
    this.#answered = new Set([...readable.keys()].filter((key) => this.#answered.has(key)));
    this.#unanswered = new Set([...readable.keys()].filter((key) => !this.#answered.has(key)));
    const services = [...readable.values()];
    this.#followMesh(services.some(({ connect }) => connect) ? ownName : undefined);
    this.catalog.want(services, this.#mesh ? MESH_QUERIES : 0);
  }

  problems(): string[] {
    return [...this.#failures.values(), ...this.#hidden.values()];
  }

  /** Another datacenter's trouble does not count. */
  get reachable(): boolean {
    return (
      this.lastContact !== undefined && !this.#failures.has(KV) && !this.#failures.has(catalogOf(undefined))
    );
  }

  /** When all data was last known to be current. `inherited` is the date of the data that these queries began with. */
  currentAt(inherited: number, now: number): number {
    const awaitsNewer = [...this.#unanswered].some((key) => this.#listener.holds(key));
    const ages = [this.catalog.ageMs, this.#kv?.ageMs ?? 0, awaitsNewer ? Infinity : 0];
    if (this.lastContact === undefined) return inherited;
    return Math.min(...ages.map((ageMs) => (ageMs === Infinity ? inherited : now - ageMs)));
  }

  close(): void {
    this.#stop.abort();
    this.#mesh?.stop.abort();
    this.catalog.close();
    for (const timer of this.#demotions.values()) clearTimeout(timer);
  }

  #openCatalog(registry: Registry, connections: number | undefined): CatalogWatcher {
    const listener = this.#listener;
    const hiddenIn = (datacenter: string | undefined): string => `services${ofDatacenter(datacenter)}`;
    return new CatalogWatcher(
      registry,
      {
        onServices: (list) => listener.onServices(Object.entries(list)),
        onHealth: (name, datacenter, entries, connect) => {
          const key = keyOf({ name, datacenter, connect });
          this.#answered.add(key);
          this.#unanswered.delete(key);
          listener.onInstances(
            key,
            connect ? toMeshInstances({ name, datacenter }, entries) : toInstances(entries),
          );
          // It may have been demoted on the previous connection, of whose errors this catalog knows nothing.
          if (datacenter !== undefined && !this.#demotions.has(datacenter)) this.#reinstate(datacenter);
        },
        onError: (error, datacenter) => {
          this.#failed(catalogOf(datacenter), error);
          if (datacenter !== undefined) this.#demote(datacenter);
        },
        onRecovered: (datacenter) => {
          this.#recovered(catalogOf(datacenter));
          if (datacenter !== undefined) this.#reinstate(datacenter);
        },
        onFiltered: (datacenter) =>
          this.#filtered(hiddenIn(datacenter), "service:read on them, and node:read on their nodes"),
        onUnfiltered: (datacenter) => this.#hidden.delete(hiddenIn(datacenter)),
      },
      {
        connections: connections && connections - OTHER_CONNECTIONS,
        lacks: (what) => !listener.holds(what === "list" ? "services" : keyOf(what)),
      },
    );
  }

  #followMesh(service: string | undefined): void {
    const api = this.#registry.mesh;
    if (service === this.#mesh?.service || !api || this.#stop.signal.aborted) return;
    this.#mesh?.stop.abort();
    this.#mesh = service === undefined ? undefined : { service, stop: new AbortController() };
    if (!this.#mesh) return;
    const {
      service: name,
      stop: { signal },
    } = this.#mesh;
    const failed = new Set<string>();
    signal.addEventListener("abort", () => {
      for (const what of failed) this.#failures.delete(what);
    });
    const listener: MeshListener = {
      onCredentials: (credentials, expiresAt) => this.#listener.onCredentials(credentials, expiresAt),
      onError: (what, error) => {
        failed.add(what);
        this.#failed(what, error);
      },
      onWorking: (what) => this.#recovered(what),
    };
    import("./mesh-watch.js").then(
      ({ watchMesh }) => watchMesh(api, name, listener, signal),
      (error: Error) => listener.onError("Consul Connect", error),
    );
  }

  #openKv(registry: Registry, prefix: string): KvWatch {
    const what = `the keys under ${prefix}`;
    return new KvWatch(
      registry,
      prefix,
      {
        lacks: () => !this.#listener.holds("kv"),
        onEntries: (entries) => this.#listener.onKv(entries.map(({ Key, Value }) => [Key, Value ?? ""])),
        onFiltered: () => this.#filtered(what, "key:read on that prefix"),
        onUnfiltered: () => this.#hidden.delete(what),
        onError: (error) => this.#failed(KV, error),
        onWorking: () => this.#recovered(KV),
      },
      this.#stop.signal,
    );
  }

  #failed(what: string, error: Error): void {
    const message = `cannot read ${what}: ${error.message}; the last good state, if any, stays in force`;
    if (this.#failures.get(what) !== message) this.#log.warn(message);
    this.#failures.set(what, message);
    this.#listener.onFailure();
  }

  #recovered(what: string): void {
    if (this.#failures.delete(what)) this.#log.info(`${this.#registry.name} answers again for ${what}`);
  }

  #demote(datacenter: string): void {
    if (this.#demotions.has(datacenter)) return;
    const demote = (): void => this.#listener.onDatacenter(datacenter, true);
    this.#demotions.set(datacenter, setTimeout(demote, DEMOTE_AFTER_MS).unref());
  }

  #reinstate(datacenter: string): void {
    clearTimeout(this.#demotions.get(datacenter));
    this.#demotions.delete(datacenter);
    this.#listener.onDatacenter(datacenter, false);
  }

  #filtered(what: string, rights: string): void {
    if (this.#hidden.has(what)) return;
    const message = `the ACLs of ${this.#registry.name} hide, or may hide, ${what}; the token (consul.token or CONSUL_HTTP_TOKEN) needs ${rights}`;
    this.#hidden.set(what, message);
    this.#log.warn(message);
  }
}

/** The same registry, which also calls `onAnswer` after each call that succeeds. */
function observe(registry: Registry, onAnswer: () => void): Registry {
  return new Proxy(registry, {
    get(target, property) {
      const member: unknown = Reflect.get(target, property);
      if (typeof member !== "function") return member;
      return async (...args: unknown[]): Promise<unknown> => {
        const answer: unknown = await member.apply(target, args);
        onAnswer();
        return answer;
      };
    },
  });
}

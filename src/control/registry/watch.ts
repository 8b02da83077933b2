import { Catalog } from "../../registry/catalog/catalog.js";
import { distinct, follow } from "../../registry/follow.js";
import type { KvEntry } from "../../registry/model.js";
import type { Registry, Result } from "../../registry/port.js";
import type { Log } from "../../util/log.js";
import { type Instance, keyOf, toInstances } from "./instances.js";
import type { RawEntry } from "./kv-applications.js";
import type { State } from "./stored-state.js";

export interface WatchListener {
  onKv(entries: readonly RawEntry[]): void;
  onServices(services: State["services"]): void;
  onInstances(key: string, instances: readonly Instance[]): void;
  onFailure(): void;
}

const KV = "the KV store";
const catalogOf = (datacenter: string | undefined): string =>
  datacenter === undefined ? "the catalog" : `the catalog of the datacenter ${datacenter}`;

/** The queries to one registry. It reports each trouble when it begins and when it ends. */
export class Watch {
  readonly catalog: Catalog;
  /** When the registry last answered, in milliseconds since the epoch. */
  lastContact: number | undefined;
  readonly #name: string;
  readonly #listener: WatchListener;
  readonly #log: Log;
  readonly #stop = new AbortController();
  /** By what was asked. */
  readonly #failures = new Map<string, string>();
  readonly #hidden = new Map<string, string>();
  readonly #answered = new Set<string>();
  /** When the failure began of something that had been answered. */
  readonly #lostAt = new Map<string, number>();

  constructor(registry: Registry, kvPrefix: string | undefined, listener: WatchListener, log: Log) {
    this.#name = registry.name;
    this.#listener = listener;
    this.#log = log;
    const observed = observe(registry, () => {
      this.lastContact = Date.now();
    });
    this.catalog = new Catalog(observed, {
      onServices: (list) => {
        this.#answered.add(catalogOf(undefined));
        listener.onServices(Object.entries(list));
      },
      onHealth: (name, datacenter, entries) => {
        this.#answered.add(catalogOf(datacenter));
        listener.onInstances(keyOf({ name, datacenter }), toInstances(entries));
      },
      onError: (error, datacenter) => this.#failed(catalogOf(datacenter), error),
      onRecovered: (datacenter) => this.#recovered(catalogOf(datacenter)),
      onFiltered: () => this.#filtered("services", "service:read on them, and node:read on their nodes"),
    });
    if (kvPrefix !== undefined) this.#followKv(observed, kvPrefix);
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

  /** Undefined while all is current. `inherited` is the date of the data that this watch began with. */
  staleSince(inherited: number): number | undefined {
    if (this.lastContact === undefined) return inherited;
    if (this.#failures.size === 0) return undefined;
    return Math.min(...[...this.#failures.keys()].map((what) => this.#lostAt.get(what) ?? inherited));
  }

  close(): void {
    this.#stop.abort();
    this.catalog.close();
  }

  #followKv(registry: Registry, prefix: string): void {
    const what = `the keys under ${prefix}`;
    const take = distinct(({ value, filtered }: Result<readonly KvEntry[]>) => {
      if (filtered) this.#filtered(what, "key:read on that prefix");
      else this.#hidden.delete(what);
      this.#listener.onKv(value.map(({ Key, Value }) => [Key, Value ?? ""]));
    });
    void follow((query) => registry.keys(prefix, query), {
      signal: this.#stop.signal,
      onResult: (result) => {
        this.#recovered(KV);
        return take(result);
      },
      onError: (error) => this.#failed(KV, error),
    });
  }

  #failed(what: string, error: Error): void {
    const message = `cannot read ${what}: ${error.message}; the last good state, if any, stays in force`;
    if (this.#failures.get(what) !== message) this.#log.warn(message);
    if (this.#answered.has(what) && !this.#failures.has(what)) this.#lostAt.set(what, Date.now());
    this.#failures.set(what, message);
    this.#listener.onFailure();
  }

  #recovered(what: string): void {
    this.#answered.add(what);
    this.#lostAt.delete(what);
    if (this.#failures.delete(what)) this.#log.info(`${this.#name} answers again for ${what}`);
  }

  #filtered(what: string, rights: string): void {
    if (this.#hidden.has(what)) return;
    const message = `the ACLs of ${this.#name} hide, or may hide, ${what}; the token (consul.token or CONSUL_HTTP_TOKEN) needs ${rights}`;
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

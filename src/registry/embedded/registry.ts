import type { DataDir } from "../../util/data-dir.js";
import type { Log } from "../../util/log.js";
import type {
  Check,
  CheckStatus,
  KvEntry,
  Node,
  NodeServices,
  Service,
  ServiceHealth,
  UserEvent,
} from "../model.js";
import type { Query, QueryResult, Registry } from "../port.js";
import { Agent } from "./agent.js";
import { block, type WatchableQuery } from "./blocking.js";
import { Catalog } from "./catalog.js";
import { readStandaloneCheck } from "./definitions/check.js";
import { ConfigDir } from "./definitions/config-dir.js";
import { FieldReader } from "./definitions/fields.js";
import { readService } from "./definitions/service.js";
import { type EventOptions, Events } from "./events.js";
import { Kv } from "./kv.js";
import { DATACENTER, nodeRecord } from "./records.js";
import { RegistryStorage } from "./storage/store.js";
import { Watches } from "./watches.js";

export interface EmbeddedOptions {
  readonly dataDir: DataDir;
  /** The node's name. */
  readonly node: string;
  /** The node's address. The default is 127.0.0.1. */
  readonly address?: string;
  readonly configDir?: string;
  readonly log: Log;
}

/** A registry for one machine. A write resolves once it is on disk, and no reader sees it before that. */
export class EmbeddedRegistry implements Registry {
  readonly name = "the embedded registry";
  /** The only node. */
  readonly localNode: Node;
  /**
   * The watches from `config_dir`. The caller starts them once it serves HTTP, since their handlers call the API.
   */
  readonly watches: Watches;
  readonly #options: EmbeddedOptions;
  readonly #store: RegistryStorage;
  readonly #kv: Kv;
  readonly #catalog: Catalog;
  readonly #agent: Agent;
  readonly #events = new Events();
  #configDir: ConfigDir | undefined;
  #closing: Promise<void> | undefined;

  static async open(options: EmbeddedOptions): Promise<EmbeddedRegistry> {
    const store = await RegistryStorage.open(options.dataDir, options.log);
    try {
      const registry = new EmbeddedRegistry(store, options);
      if (store.unavailable) return registry;
      // This comes before the checks start, so that a script which was removed from config_dir never runs again.
      await registry.reload();
      await registry.#agent.startChecks();
      return registry;
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  private constructor(store: RegistryStorage, options: EmbeddedOptions) {
    this.#options = options;
    this.#store = store;
    this.localNode = nodeRecord(store.nodeId, options.node, options.address ?? "127.0.0.1", store.firstIndex);
    this.#kv = new Kv(store);
    this.#catalog = new Catalog(this.localNode, () => store.nextIndex());
    this.#agent = new Agent(store, this.#catalog, options.log);
    this.watches = new Watches(this, options.log);
  }

  /** Throws if the registry's file was damaged at the start, so that it is not mistaken for an empty registry. */
  requireAvailable(): void {
    if (this.#store.unavailable) throw this.#store.unavailable;
  }

  key(key: string, query?: Query): Promise<QueryResult<KvEntry | undefined>> {
    return this.#read(this.#kv.key(key), query);
  }

  keys(prefix: string, query?: Query): Promise<QueryResult<readonly KvEntry[]>> {
    return this.#read(this.#kv.keys(prefix), query);
  }

  putKey(
    key: string,
    value: Uint8Array | string,
    options: { cas?: number; flags?: number } = {},
  ): Promise<boolean> {
    return this.#kv.put(key, value, options);
  }

  deleteKey(key: string, options: { recurse?: boolean; cas?: number } = {}): Promise<boolean> {
    return this.#kv.delete(key, options);
  }

  services(query?: Query): Promise<QueryResult<Readonly<Record<string, readonly string[]>>>> {
    return this.#read(this.#catalog.services(), query);
  }

  health(service: string, query?: Query): Promise<QueryResult<readonly ServiceHealth[]>> {
    return this.#read(this.#catalog.health(service), query);
  }

  /** What `health` gives, at once. */
  instances(service: string): readonly ServiceHealth[] {
    return this.#catalog.health(service).value();
  }

  checks(state: CheckStatus | "any", query?: Query): Promise<QueryResult<readonly Check[]>> {
    return this.#read(this.#catalog.checks(state), query);
  }

  checksOf(service: string, query?: Query): Promise<QueryResult<readonly Check[]>> {
    return this.#read(this.#catalog.checksOf(service), query);
  }

  nodes(query?: Query): Promise<QueryResult<readonly Node[]>> {
    return this.#read(this.#catalog.nodes(), query);
  }

  node(name: string, query?: Query): Promise<QueryResult<NodeServices | undefined>> {
    return this.#read(this.#catalog.node(name), query);
  }

  async datacenters(): Promise<readonly string[]> {
    return [DATACENTER];
  }

  events(name: string | undefined, query?: Query): Promise<QueryResult<readonly UserEvent[]>> {
    return this.#read(this.#events.list(name), query);
  }

  /** An event whose filters do not match this node is returned, but not listed. */
  async fireEvent(
    name: string,
    payload: Uint8Array | string = "",
    options: EventOptions = {},
  ): Promise<UserEvent> {
    return this.#events.fire(name, payload, options, this.#catalog.node(this.localNode.Node).value());
  }

  async self(): Promise<{ readonly node: string; readonly datacenter: string }> {
    return { node: this.localNode.Node, datacenter: DATACENTER };
  }

  async localServices(): Promise<Readonly<Record<string, Service>>> {
    this.requireAvailable();
    return this.#agent.services();
  }

  /** By ID, as `agent/checks` shows them. */
  async localChecks(): Promise<Readonly<Record<string, Check>>> {
    this.requireAvailable();
    return this.#catalog.localChecks();
  }

  /**
   * Accepts any JSON value and validates it. Existing checks are replaced by default, as the `Registry` interface
   * requires. Consul's HTTP API replaces them only on request.
   */
  async register(registration: unknown, { replaceExistingChecks = true } = {}): Promise<void> {
    await this.#agent.register(readService(new FieldReader(registration, "api")), replaceExistingChecks);
  }

  deregister(id: string): Promise<void> {
    return this.#agent.deregister(id);
  }

  /** Takes any JSON value. */
  async registerCheck(definition: unknown): Promise<void> {
    await this.#agent.registerCheck(readStandaloneCheck(new FieldReader(definition, "api")));
  }

  /** An unknown ID is no error. */
  deregisterCheck(id: string): Promise<void> {
    return this.#agent.deregisterCheck(id);
  }

  updateCheck(id: string, status: CheckStatus, output = ""): Promise<boolean> {
    return this.#agent.updateCheck(id, status, output);
  }

  setMaintenance(serviceId: string, enable: boolean, reason?: string): Promise<void> {
    return this.#agent.setMaintenance(serviceId, enable, reason);
  }

  setNodeMaintenance(enable: boolean, reason?: string): Promise<void> {
    return this.#agent.setMaintenance(undefined, enable, reason);
  }

  /** Rereads `config_dir`. If anything in it is wrong, this throws and nothing changes. */
  async reload(): Promise<void> {
    const { configDir, log } = this.#options;
    if (configDir !== undefined) this.#configDir ??= new ConfigDir(configDir, log);
    const read = await this.#configDir?.open();
    const { watches } = await this.#agent.configure(
      read ?? (() => ({ services: [], checks: [], watches: [] })),
    );
    this.watches.define(watches);
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    await this.watches.stop();
    for (const part of [this.#kv, this.#catalog, this.#events]) part.wakeAll();
    await this.#agent.stopChecks();
    await this.#store.close();
  }

  async #read<T>(view: WatchableQuery<T>, query: Query = {}): Promise<QueryResult<T>> {
    this.requireAvailable();
    return block(view, query, () => this.#closing !== undefined);
  }
}

import type { Config } from "../../config/schema.js";
import type { MetricsSample } from "../../gateway/metrics.js";
import type { ApplicationEntry, Snapshot, Update } from "../../gateway/snapshot.js";
import { kvLayout } from "../../registry/kv-layout.js";
import type { Log } from "../../util/log.js";
import { within } from "../../util/within.js";
import type { RegistryReport } from "../report.js";
import { settingsOf } from "../snapshot.js";
import { Awaited } from "./awaited.js";
import type { Connection, RegistryOptions } from "./connection.js";
import { Discovery } from "./discovery.js";
import { resolve, selectorOf } from "./entries.js";
import { Groups, type Selector, wantedBy } from "./groups.js";
import { hasTag, type Instance, isLocal, keyOf, UNIX_SOCKET, type Wanted } from "./instances.js";
import { KvApplications, type RawEntry } from "./kv-applications.js";
import { KvSettings } from "./kv-settings.js";
import { type State, StoredState } from "./stored-state.js";
import { Traffic } from "./traffic.js";
import { Watch } from "./watch.js";

/** How long the first route table waits for a registry that says nothing, or for one that fails. */
const SILENT_MS = 2000;
const FAILING_MS = 200;
/** How long new routes wait for the instances of a service that they name, so as not to begin with a 503. */
const NEW_SERVICE_MS = 500;
/** How often the workers are asked for their counts while the catalog needs to know which services have traffic. */
const TRAFFIC_EVERY_MS = 500;

export type Change = "routes" | "instances";

/** What the registry last said. It outlives outages, and a change of the connection. */
export class RegistrySource {
  readonly #options: RegistryOptions;
  readonly #log: Log;
  readonly #onChange: (change: Change) => void;
  readonly #kv: KvApplications | undefined;
  readonly #settings: KvSettings | undefined;
  readonly #instances = new Map<string, readonly Instance[]>();
  readonly #groups = new Groups((key) => this.#instances.get(key) ?? []);
  readonly #awaited = new Awaited(SILENT_MS);
  readonly #newServices = new Awaited(NEW_SERVICE_MS);
  readonly #traffic = new Traffic();
  /** The lists, "kv" and "services", that have come from the registry or from disk. */
  readonly #heldLists = new Set<string>();
  #trafficTimer: NodeJS.Timeout | undefined;
  /** By the name of the application. Applications of different sources may share a name. */
  #groupsByName = new Map<string, string[]>();
  #config: Config;
  #services: State["services"] = [];
  #wanted = new Map<string, Wanted>();
  #discovery: Discovery | undefined;
  /** When the data from disk, or from the previous connection, was last current. Without any, when we started. */
  #inheritedAt = Date.now();
  /** The connection in use, with its queries and its file on disk. */
  #current: { connection: Connection; watch: Watch; stored: StoredState } | undefined;

  constructor(config: Config, options: RegistryOptions, log: Log, onChange: (change: Change) => void) {
    this.#config = config;
    this.#options = options;
    this.#log = log;
    this.#onChange = onChange;
    const { consulBase } = options;
    if (consulBase === undefined) return;
    const { root, applications } = kvLayout(consulBase);
    this.#kv = new KvApplications(applications, log);
    this.#settings = new KvSettings(root, log);
  }

  async use(config: Config, connection: Connection): Promise<void> {
    if (connection !== this.#current?.connection) await this.#connect(connection);
    this.#config = config;
    this.#kv?.revalidate(config);
    const tag = config.discovery?.tag;
    if (tag !== this.#discovery?.tag) {
      if (!this.#discovery) this.#awaited.expect("services");
      this.#discovery?.close();
      this.#discovery = tag === undefined ? undefined : new Discovery(tag, () => this.#onChange("routes"));
      for (const [key, instances] of this.#instances) this.#discover(key, instances);
    }
    this.#current?.watch.catalog.followList(tag !== undefined);
    this.#updateWanted();
  }

  /** What to wait for before the routes are put in force, if anything. */
  pending(first: boolean): Promise<unknown> | undefined {
    const { pending } = first ? this.#awaited : this.#newServices;
    return first ? pending : pending && within(NEW_SERVICE_MS, pending);
  }

  /** The applications of the file, KV and discovery. From now on, `takeGroups` gives the groups of these. */
  snapshot(): Snapshot {
    return { applications: this.#entries(), ...settingsOf(this.#config, this.#settings?.overrides()) };
  }

  #entries(): ApplicationEntry[] {
    const { applications, discovery, zone } = this.#config;
    const discovered = (discovery && this.#discovery?.routes(discovery.defaults)) ?? [];
    const resolved = [
      ...Object.entries(applications).map((each) => resolve("file", ...each)),
      ...(this.#kv?.applications() ?? []).map((each) => resolve("kv", ...each)),
      ...discovered.map(({ name, application, selector }) =>
        resolve("discovery", name, application, selector),
      ),
    ];
    const selectors = new Map<string, Selector>();
    this.#groupsByName = new Map();
    for (const { entry, selector } of resolved) {
      if (!entry.group || !selector) continue;
      selectors.set(entry.group, selector);
      this.#groupsByName.set(entry.name, [...(this.#groupsByName.get(entry.name) ?? []), entry.group]);
    }
    this.#groups.use(selectors, zone);
    return resolved.map(({ entry }) => entry);
  }

  takeGroups(): Update["groups"] {
    return this.#groups.takeChanges();
  }

  dropGroups(): Update["groups"] {
    this.#groups.use(new Map(), undefined);
    return this.takeGroups();
  }

  /** `collect` must lead to a call of `countTraffic`. It is called for as long as that makes a difference. */
  collectTrafficBy(collect: () => Promise<unknown>): void {
    this.#trafficTimer ??= setInterval(() => {
      if (this.#current?.watch.catalog.needsTraffic) void collect();
    }, TRAFFIC_EVERY_MS).unref();
  }

  /** Takes what the workers have counted, so that the services with traffic are followed most closely. */
  countTraffic(sample: MetricsSample): void {
    const catalog = this.#current?.watch.catalog;
    if (!catalog?.needsTraffic) return;
    catalog.setTraffic(
      this.#traffic
        .add(sample)
        .flatMap(({ application, load, failing }) =>
          (this.#groupsByName.get(application) ?? [])
            .flatMap((group) => this.#groups.decidingFor(group))
            .map((wanted) => ({ ...wanted, load, failing })),
        ),
    );
  }

  get discoveryProblems(): readonly string[] {
    return this.#discovery?.problems ?? [];
  }

  report(): RegistryReport {
    const { connection, watch } = this.#current ?? {};
    const now = Date.now();
    return {
      name: connection?.registry.name ?? "",
      lastContact: watch?.lastContact,
      reachable: this.#hasQueries ? watch?.reachable : undefined,
      ageMs: this.#hasQueries ? Math.max(0, now - this.#currentAt(now)) : 0,
      tallies: this.#groups.tallies,
      failingDatacenters: [...this.#groups.failingDatacenters],
      problems: {
        registry: watch?.problems() ?? [],
        kv: [...(this.#kv?.problems() ?? []), ...(this.#settings?.problems() ?? [])],
        discovery: this.discoveryProblems,
      },
      instances: [...this.#wanted].flatMap(([key, { datacenter }]) =>
        (this.#instances.get(key) ?? []).map((instance) => ({ ...instance, datacenter })),
      ),
    };
  }

  async close(): Promise<void> {
    clearInterval(this.#trafficTimer);
    this.#current?.watch.close();
    this.#discovery?.close();
    this.#awaited.giveUp();
    this.#newServices.giveUp();
    await this.#current?.stored.close();
  }

  get #hasQueries(): boolean {
    return this.#kv !== undefined || this.#discovery !== undefined || this.#wanted.size > 0;
  }

  #currentAt(now = Date.now()): number {
    return this.#current?.watch.currentAt(this.#inheritedAt, now) ?? this.#inheritedAt;
  }

  async #connect(connection: Connection): Promise<void> {
    const identity = JSON.stringify([connection.identity, this.#kv?.prefix]);
    const owner = { state: () => this.#state(), currentAt: () => this.#currentAt() };
    const stored = new StoredState(this.#options.dataDir, identity, owner, this.#log);
    if (this.#current) {
      this.#inheritedAt = this.#currentAt();
      this.#current.watch.close();
      await this.#current.stored.close();
    } else {
      const found = await stored.read();
      if (found) this.#restore(found.state, found.currentAt);
    }
    if (this.#kv) this.#awaited.expect("kv");
    // Call this after an answer has been applied, since it may add services that the first routes must wait for.
    const answered = (key: string): void => {
      stored.changed();
      this.#awaited.settle(key);
      this.#newServices.settle(key);
    };
    const watch = new Watch(
      connection,
      this.#settings?.root,
      {
        holds: (what) => this.#heldLists.has(what) || this.#instances.has(what),
        onKv: (entries) => {
          if (this.#takeKv(entries)) {
            this.#updateWanted();
            this.#onChange("routes");
          }
          answered("kv");
        },
        onServices: (services) => {
          this.#services = services;
          this.#heldLists.add("services");
          this.#updateWanted();
          answered("services");
        },
        onInstances: (key, instances) => {
          this.#warnOfSockets(key, instances);
          this.#setInstances(key, instances);
          answered(key);
        },
        onFailure: () => this.#awaited.giveUpAfter(FAILING_MS),
        onDatacenter: (name, failing) => {
          if (this.#groups.setFailing(name, failing)) this.#onChange("instances");
        },
      },
      this.#log,
    );
    this.#current = { connection, watch, stored };
  }

  /** The registry's own answer is still awaited, as stored addresses may be another service's by now. */
  #restore(state: State, currentAt: number): void {
    this.#inheritedAt = currentAt;
    this.#takeKv(state.kv);
    this.#services = state.services;
    if (state.services.length > 0) this.#heldLists.add("services");
    for (const [key, instances] of state.instances) this.#instances.set(key, instances);
    setTimeout(() => this.#awaited.giveUp(), SILENT_MS).unref();
  }

  /** Tells whether anything changed. */
  #takeKv(entries: readonly RawEntry[]): boolean {
    this.#heldLists.add("kv");
    const applications = this.#kv?.update(entries, this.#config);
    return Boolean(this.#settings?.update(entries) || applications);
  }

  #state(): State {
    const kv = [...(this.#kv?.lastGood() ?? []), ...(this.#settings?.lastGood() ?? [])];
    return { kv, services: this.#services, instances: [...this.#instances] };
  }

  /** Works out which services the routes need, follows those, and forgets the others. */
  #updateWanted(): void {
    const { applications, discovery } = this.#config;
    const named = [...Object.entries(applications), ...(this.#kv?.applications() ?? [])]
      .flatMap(([, application]) => selectorOf(application) ?? [])
      .flatMap(wantedBy);
    const tagged = this.#services
      .filter(([, tags]) => discovery && hasTag(tags, discovery.tag))
      .flatMap(([name]) =>
        wantedBy({ services: [name], datacenters: discovery?.defaults.backend.datacenters }),
      );
    const before = this.#wanted;
    this.#wanted = new Map([...tagged, ...named].map((wanted) => [keyOf(wanted), wanted]));

    for (const key of named.map(keyOf))
      if (!before.has(key) && !this.#instances.has(key)) this.#newServices.expect(key);
    for (const key of this.#wanted.keys()) if (!before.has(key)) this.#awaited.expect(key);
    for (const key of [...before.keys(), ...this.#instances.keys()]) {
      if (this.#wanted.has(key)) continue;
      this.#setInstances(key, []);
      this.#instances.delete(key);
      this.#awaited.settle(key);
    }
    this.#current?.watch.want(this.#wanted);
  }

  /** Such an instance looks healthy in Consul, so nothing else would tell why it gets no traffic. */
  #warnOfSockets(key: string, instances: readonly Instance[]): void {
    const onSockets = (all: readonly Instance[] = []): string[] =>
      all
        .filter(({ out }) => out === UNIX_SOCKET)
        .map(
          ({ id, service, node }) =>
            `${JSON.stringify(id)} of ${JSON.stringify(service)} on ${JSON.stringify(node)}`,
        );
    const known = new Set(onSockets(this.#instances.get(key)));
    for (const instance of onSockets(instances)) {
      if (!known.has(instance)) this.#log.warn(`the instance ${instance} gets no traffic: ${UNIX_SOCKET}`);
    }
  }

  #setInstances(key: string, instances: readonly Instance[]): void {
    this.#instances.set(key, instances);
    this.#groups.serviceChanged(key);
    this.#discover(key, instances);
    this.#onChange("instances");
  }

  #discover(key: string, instances: readonly Instance[]): void {
    if (isLocal(key)) this.#discovery?.update(key, instances);
  }
}

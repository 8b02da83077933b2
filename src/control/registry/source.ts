import type { Config } from "../../config/schema.js";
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
import { hasTag, type Instance, isLocal, keyOf, type Wanted } from "./instances.js";
import { KvApplications, type RawEntry } from "./kv-applications.js";
import { KvSettings } from "./kv-settings.js";
import { type State, StoredState } from "./stored-state.js";
import { Watch } from "./watch.js";

/** How long the first route table waits for a registry that says nothing, or for one that fails. */
const SILENT_MS = 2000;
const FAILING_MS = 200;
/** How long new routes wait for the instances of a service that they name, so as not to begin with a 503. */
const NEW_SERVICE_MS = 500;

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
  #config: Config;
  #services: State["services"] = [];
  #wanted = new Map<string, Wanted>();
  #discovery: Discovery | undefined;
  /** The date of the data that the present watch began with; of the start, if there was none. */
  #inherited = Date.now();
  #link: { connection: Connection; watch: Watch; stored: StoredState } | undefined;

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
    if (connection !== this.#link?.connection) await this.#connect(connection);
    this.#config = config;
    this.#kv?.revalidate(config.authentication !== undefined);
    const tag = config.discovery?.tag;
    if (tag !== this.#discovery?.tag) {
      if (!this.#discovery) this.#awaited.expect("services");
      this.#discovery?.close();
      this.#discovery = tag === undefined ? undefined : new Discovery(tag, () => this.#onChange("routes"));
      for (const [key, instances] of this.#instances) this.#discover(key, instances);
    }
    this.#link?.watch.catalog.followList(tag !== undefined);
    this.#want();
  }

  /** What to wait for before the routes are put in force, if anything. */
  pending(first: boolean): Promise<unknown> | undefined {
    const { pending } = first ? this.#awaited : this.#newServices;
    return first ? pending : pending && within(NEW_SERVICE_MS, pending);
  }

  /** Of all three sources. `takeGroups` then goes by its applications. */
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
    for (const { entry, selector } of resolved)
      if (entry.group && selector) selectors.set(entry.group, selector);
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

  get discoveryProblems(): readonly string[] {
    return this.#discovery?.problems ?? [];
  }

  report(): RegistryReport {
    const { connection, watch } = this.#link ?? {};
    const now = Date.now();
    return {
      name: connection?.registry.name ?? "",
      lastContact: watch?.lastContact,
      reachable: this.#asks ? watch?.reachable : undefined,
      ageMs: this.#asks ? Math.max(0, now - this.#currentAt(now)) : 0,
      tallies: this.#groups.tallies,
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
    this.#link?.watch.close();
    this.#discovery?.close();
    this.#awaited.giveUp();
    this.#newServices.giveUp();
    await this.#link?.stored.close();
  }

  get #asks(): boolean {
    return this.#kv !== undefined || this.#discovery !== undefined || this.#wanted.size > 0;
  }

  #currentAt(now = Date.now()): number {
    return this.#link ? (this.#link.watch.staleSince(this.#inherited) ?? now) : this.#inherited;
  }

  async #connect(connection: Connection): Promise<void> {
    const identity = JSON.stringify([connection.identity, this.#kv?.prefix]);
    const owner = { state: () => this.#state(), currentAt: () => this.#currentAt() };
    const stored = new StoredState(this.#options.dataDir, identity, owner, this.#log);
    if (this.#link) {
      this.#link.watch.close();
      this.#inherited = this.#currentAt();
      await this.#link.stored.close();
    } else {
      const found = await stored.read();
      if (found) this.#restore(found.state, found.currentAt);
    }
    if (this.#kv) this.#awaited.expect("kv");
    // An answer is settled last, since it may lead to further questions.
    const answered = (key: string): void => {
      stored.changed();
      this.#awaited.settle(key);
      this.#newServices.settle(key);
    };
    const watch = new Watch(
      connection.registry,
      this.#settings?.root,
      {
        onKv: (entries) => {
          if (this.#takeKv(entries)) {
            this.#want();
            this.#onChange("routes");
          }
          answered("kv");
        },
        onServices: (services) => {
          this.#services = services;
          this.#want();
          answered("services");
        },
        onInstances: (key, instances) => {
          this.#setInstances(key, instances);
          answered(key);
        },
        onFailure: () => this.#awaited.giveUpAfter(FAILING_MS),
      },
      this.#log,
    );
    this.#link = { connection, watch, stored };
  }

  /** The registry's own answer is still awaited, as stored addresses may be another service's by now. */
  #restore(state: State, currentAt: number): void {
    this.#inherited = currentAt;
    this.#takeKv(state.kv);
    this.#services = state.services;
    for (const [key, instances] of state.instances) this.#instances.set(key, instances);
    setTimeout(() => this.#awaited.giveUp(), SILENT_MS).unref();
  }

  /** Tells whether anything changed. */
  #takeKv(entries: readonly RawEntry[]): boolean {
    const applications = this.#kv?.update(entries, this.#config.authentication !== undefined);
    return Boolean(this.#settings?.update(entries) || applications);
  }

  #state(): State {
    const kv = [...(this.#kv?.lastGood() ?? []), ...(this.#settings?.lastGood() ?? [])];
    return { kv, services: this.#services, instances: [...this.#instances] };
  }

  #want(): void {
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
    this.#link?.watch.catalog.want([...this.#wanted.values()]);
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

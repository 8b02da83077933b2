import { EventEmitter } from "node:events";
import type { Config, StageSections } from "../config/schema.js";
import type { Snapshot } from "../gateway/snapshot.js";
import type { PoolStatus } from "../gateway/upstream/pools.js";
import type { Registry } from "../registry/port.js";
import { type ConfigInput, FileSource } from "../sources/file/file-source.js";
import { SOURCES } from "../sources/list.js";
import { emptyConfig, removedGuards } from "../stages/config.js";
import type { Store } from "../store/port.js";
import type { Log } from "../util/log.js";
import type { OwnListener } from "../util/own-listeners.js";
import { within } from "../util/within.js";
import { ConfiguredAcme } from "./acme/configured.js";
import { Certificates } from "./certificates.js";
import type { ConfiguredStore } from "./configured-store.js";
import type { DataPlane, ServingStatus, SpanCounts } from "./data-plane.js";
import { SourceMerge } from "./merge.js";
import { MetricTotals } from "./metric-totals.js";
import { Publisher } from "./publisher.js";
import { type RegistryOptions, withDevDefaults } from "./registry/connection.js";
import type { GroupView } from "./registry/group-view.js";
import { RegistryLink } from "./registry/link.js";
import type { CertificateReport, ControlReport } from "./report.js";
import { httpsPortOf, settingsOf } from "./snapshot.js";
import { errorsWithoutRegistry } from "./tcp-routes.js";

/** Counts are fetched between scrapes too, which bounds what a killed worker takes with it. */
const COLLECT_MS = 5000;
/** How long a shutdown waits for a reload that is under way. */
const LAST_RELOAD_MS = 5000;

type Readiness = "starting" | "ready" | "draining";

interface ControlOptions extends RegistryOptions {
  readonly config: ConfigInput | undefined;
  readonly uiDir: string | undefined;
  readonly supplied: Partial<StageSections> | undefined;
  readonly store: ConfiguredStore;
}

/** The gateway's own ports, which follow the configuration. */
export interface ConfiguredPorts {
  /** Binds what the configuration needs. If this rejects, the configuration is refused. */
  prepare(config: Config): Promise<void>;
  /** The prepared configuration is in force. Tells whether a listener has closed or changed. */
  commit(): Promise<boolean>;
  /** The prepared configuration has been refused. */
  abort(): Promise<void>;
  /** It includes those that have only been prepared, and so does `portOf`. */
  ownListeners(): OwnListener[];
  portOf(listener: string): number | undefined;
}

/** Turns the sources into snapshots, and keeps the data plane supplied with the latest. */
export class ControlPlane extends EventEmitter<{ config: [] }> {
  readonly #options: ControlOptions;
  readonly #dataPlane: DataPlane;
  readonly #log: Log;
  readonly #link: RegistryLink;
  readonly #merge: SourceMerge;
  readonly #publisher: Publisher;
  readonly #certificates: Certificates;
  readonly #acme: ConfiguredAcme;
  readonly #withoutKeys = new WeakMap<Snapshot, Snapshot>();
  readonly #totals = new MetricTotals();
  #ports: ConfiguredPorts | undefined;
  #file: FileSource | undefined;
  #config: Config = emptyConfig();
  #state: Readiness = "starting";
  #firstTable: Promise<void> | undefined;
  #collector: NodeJS.Timeout | undefined;

  constructor(options: ControlOptions, dataPlane: DataPlane, log: Log) {
    super();
    this.#options = options;
    this.#dataPlane = dataPlane;
    this.#log = log;
    this.#merge = new SourceMerge(SOURCES, {
      log,
      consulBase: options.consulBase,
      reselect: () => this.#link.follower?.follow(),
      changed: (source) => {
        // A source that reads the catalog has chosen its services already. Another may now name new ones.
        if (!source.catalog) this.#link.follower?.follow();
        this.#publisher.changed("routes");
      },
    });
    this.#link = new RegistryLink(
      options,
      this.#merge,
      {
        changed: (what) => this.#publisher.changed(what),
        meshName: () => this.#config.consul?.connect_service ?? "servicegateway",
        collectMetrics: () => this.collectMetrics(),
      },
      log,
    );
    this.#certificates = new Certificates(log, () => this.#publisher.changed("routes"));
    const { dataDir, store, consulBase } = options;
    this.#acme = new ConfiguredAcme(
      {
        dataDir,
        store,
        log,
        registry: () => this.#link.registry,
        changed: () => this.#publisher.changed("routes"),
      },
      consulBase,
    );
    this.#publisher = new Publisher(
      dataPlane,
      {
        pending: (first) => this.#link.pending(first),
        takeMesh: () => this.#link.follower?.takeCredentials(),
        snapshot: () => this.#snapshot(),
        takeGroups: () => this.#link.takeGroups(),
        warnings: () => this.#merge.warnings(),
      },
      log,
    );
  }

  /** The last good configuration. The event `config` follows each change. */
  get config(): Config {
    return this.#config;
  }

  /** Undefined while nothing needs one. */
  get registry(): Registry | undefined {
    return this.#link.registry;
  }

  get store(): Store {
    return this.#options.store;
  }

  /** `unavailable`: it was ready, but no worker answers. */
  get state(): Readiness | "unavailable" {
    return this.#state === "ready" && this.servingStatus().workers?.responsive === 0
      ? "unavailable"
      : this.#state;
  }

  /** Resolves when the data plane takes connections, which never waits for a registry's answer. */
  async start(ports: ConfiguredPorts): Promise<void> {
    this.#ports = ports;
    const use = (config: Config): Promise<void> => this.#use(config, ports);
    const { config } = this.#options;
    if (config !== undefined) this.#file = new FileSource(config, this.#log, use, this.#options);
    await (this.#file ? this.#file.start() : use(this.#config));
    this.#collector = setInterval(() => void this.collectMetrics(), COLLECT_MS).unref();
  }

  /** After `start`: resolves when the first route table is in force. */
  async ready(): Promise<void> {
    await this.#firstTable;
  }

  reload(): void {
    this.#certificates.reload();
    this.#file?.reload();
    void this.#link.reload();
  }

  /** As `reload`, but with the outcome, and perhaps another input. */
  async replaceConfig(next: ConfigInput | undefined): Promise<void> {
    this.#certificates.reload();
    await Promise.all([this.#file?.replace(next), this.#link.reload()]);
  }

  /** Empties the cache of every worker and gateway. Ours are emptied even if the store is down. */
  async purgeCaches(): Promise<void> {
    await this.#dataPlane.purge({});
    await this.store.publishPurge({});
  }

  /** The snapshot in force, once there is one. It lacks the TLS keys, so that nothing can show them. */
  get snapshot(): Snapshot | undefined {
    const { sent } = this.#publisher;
    if (!sent?.tls) return sent;
    if (!this.#withoutKeys.has(sent)) this.#withoutKeys.set(sent, { ...sent, tls: undefined });
    return this.#withoutKeys.get(sent);
  }

  /** How many lines each log has dropped. */
  logDrops(): [sink: string, count: number][] {
    return this.#dataPlane.logDrops();
  }

  spanCounts(): SpanCounts | undefined {
    return this.#dataPlane.spanCounts();
  }

  /** The port that a listener is bound to. */
  portOf(listener: string): number | undefined {
    return this.#ports?.portOf(listener);
  }

  servingStatus(): ServingStatus {
    return this.#dataPlane.status();
  }

  describePools(applications?: readonly string[]): Promise<PoolStatus[][]> {
    return this.#dataPlane.describePools(applications);
  }

  describeGroup(group: string): GroupView | undefined {
    return this.#link.follower?.groups.describe(group);
  }

  report(): ControlReport {
    return {
      fileProblems: [...(this.#file?.problems ?? []), ...this.#certificates.problems],
      clashes: this.#publisher.clashes,
      sources: this.#merge.report(),
      registry: this.#link.follower?.report(),
    };
  }

  /** Undefined without a `tls` section. */
  certificates(): CertificateReport | undefined {
    if (!this.#config.tls) return undefined;
    const { manager } = this.#acme;
    return {
      statuses: [...this.#certificates.statuses(), ...(manager?.statuses() ?? [])],
      storage: manager && { problem: manager.problem },
    };
  }

  async collectMetrics(): Promise<MetricTotals> {
    const sample = await this.#dataPlane.takeMetrics();
    this.#totals.add(sample);
    this.#link.follower?.countTraffic(sample);
    return this.#totals;
  }

  /** Begins the shutdown. The registry is still followed, for the requests under way. */
  stop(): void {
    this.#state = "draining";
    this.#file?.stop();
    this.#certificates.stop();
    void this.#acme.stop();
    clearInterval(this.#collector);
  }

  /** Stores the last good state, and lets go of the registry and the store. */
  async close(): Promise<void> {
    // A reload that is under way may still open a registry or a store.
    if (this.#file) await within(LAST_RELOAD_MS, this.#file.settled());
    await this.#acme.stop();
    await this.#link.closeReplaced();
    this.#merge.close();
    await this.#link.close();
    await this.store.close();
  }

  #snapshot(): Snapshot {
    const applications = this.#merge.applications(this.#link.follower !== undefined);
    const tcp = this.#merge.tcpRoutes(this.#config, applications, (name) => this.portOf(name));
    if (!this.#link.follower) for (const error of errorsWithoutRegistry(this.#config)) this.#log.error(error);
    this.#link.follower?.followMesh(applications);
    this.#link.follower?.readCanaries(this.#config);
    this.#link.follower?.groups.use([...applications, ...tcp], this.#config.zone);
    const entries = applications.map(({ entry }) => entry);
    const { secrets } = this.#certificates;
    const issued = this.#acme.manager?.issued(
      [...entries, ...tcp.map(({ entry }) => entry)],
      this.#config,
      secrets?.certificates ?? [],
    );
    return {
      applications: entries,
      ...settingsOf(this.#config, this.#merge.overrides()),
      ...(tcp.length > 0 && { tcp: tcp.map(({ entry }) => entry) }),
      httpsPort: httpsPortOf(this.#config) || this.portOf("https"),
      uiDir: this.#options.uiDir,
      tls: secrets && { ...secrets, issued },
      ownListeners: this.#ports?.ownListeners(),
    };
  }

  async #use(written: Config, ports: ConfiguredPorts): Promise<void> {
    const config = this.#options.dev ? withDevDefaults(written) : written;
    // Before any route is made, since routes are checked against our own ports.
    await ports.prepare(config);
    try {
      this.#certificates.use(config.tls);
      await this.#acme.prepare(config.tls?.acme);
      await this.#connect(config);
    } catch (error) {
      await ports.abort();
      // A snapshot that was taken meanwhile counts the prepared ports among our own.
      if (this.#firstTable) this.#publisher.changed("routes");
      this.#certificates.use(this.#config.tls);
      throw error;
    }
    try {
      await this.#putInForce(config);
    } finally {
      // The routes are checked again, since a port that we have closed may now be a backend's.
      if (await ports.commit()) this.#publisher.changed("routes");
    }
    this.emit("config");
  }

  async #putInForce(config: Config): Promise<void> {
    for (const warning of removedGuards(this.#config, config)) this.#log.warn(warning);
    this.#config = config;
    this.#merge.configure(config);
    this.#link.follower?.follow();
    this.#options.store.configure(config.redis);
    if (config.authentication) this.#options.store.prepare();
    this.#acme.commit(config.tls?.acme);
    this.#dataPlane.useChallenges(this.#acme.manager?.challenges);
    if (this.#firstTable) await this.#publisher.publishRoutes();
    else await this.#startDataPlane();
  }

  async #startDataPlane(): Promise<void> {
    const started = this.#dataPlane.apply({ groups: [] });
    this.#firstTable = Promise.all([started, this.#publisher.publishRoutes()]).then(() => {
      if (this.#state === "starting") this.#state = "ready";
    });
    await Promise.race([this.#firstTable, ...(this.#link.follower ? [started] : [])]);
  }

  /** The part of a change of configuration that can fail or take time. The sources still have the old one. */
  async #connect(config: Config): Promise<void> {
    await this.#merge.open();
    await this.#merge.prepare(config);
    await this.#link.connect(config);
  }
}

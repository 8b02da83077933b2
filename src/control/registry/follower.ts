import type { Config } from "../../config/schema.js";
import type { MetricsSample } from "../../gateway/metrics.js";
import type { MeshCredentials } from "../../gateway/upstream/mesh/identity.js";
import { CanaryTag } from "../../sources/canary-tag.js";
import { keyOf } from "../../sources/instances.js";
import type { KvPair, RunningSource } from "../../sources/route-source.js";
import { servicesOf } from "../../sources/selector.js";
import type { Log } from "../../util/log.js";
import type { SnapshotChange } from "../publisher.js";
import type { RegistryReport } from "../report.js";
import { CanaryReports } from "./canary-reports.js";
import type { RegistryConnection, RegistryOptions } from "./connection.js";
import { FollowedServices } from "./followed-services.js";
import { type GroupUser, InstanceGroups } from "./groups.js";
import type { AnswerListener } from "./queries.js";
import { RouteDelay } from "./route-delay.js";
import { RegistrySession } from "./session.js";
import type { RegistryState } from "./stored-state.js";
import { RecentTraffic } from "./traffic.js";

/** What a route table waits for beside the instances, if it has routes through the mesh. */
const CREDENTIALS = "mesh credentials";

export interface FollowerHost {
  readonly sources: readonly RunningSource[];
  changed(what: SnapshotChange): void;
  /** The gateway's own name in Consul Connect. */
  meshName(): string;
  /** Fetches the workers' counts, which then arrive at `countTraffic`. */
  collectMetrics(): Promise<unknown>;
}

/**
 * Passes the registry's answers on: keys and tags to the sources, and instances to the groups. What it has heard
 * stays in force through an outage, and through a change of the connection.
 */
export class RegistryFollower {
  readonly groups = new InstanceGroups((key) => this.#services.instancesOf(key) ?? []);
  readonly delay = new RouteDelay();
  readonly #options: RegistryOptions;
  readonly #host: FollowerHost;
  readonly #log: Log;
  readonly #services: FollowedServices;
  readonly #traffic = new RecentTraffic((application) => this.groups.destinationsOf(application));
  #trafficTimer: NodeJS.Timeout | undefined;
  #canaries: CanaryReports | undefined;
  #session: RegistrySession | undefined;
  /** The state that `connect` has read from disk, until `follow` puts it in force. */
  #fromDisk: RegistryState | undefined;
  /** Whether the keys have come, from the registry or from disk. */
  #hasKeys = false;
  #unsentCredentials: MeshCredentials | undefined;
  #leafExpiresAt: number | undefined;

  constructor(options: RegistryOptions, host: FollowerHost, log: Log) {
    this.#options = options;
    this.#host = host;
    this.#log = log;
    this.#services = new FollowedServices(host.sources, log, (key) => {
      this.groups.serviceChanged(key);
      this.#canaries?.update(key, this.#services.instancesOf(key) ?? []);
      host.changed("instances");
    });
    this.#watchTraffic();
  }

  /** Changes to this connection, if it is a new one. Nothing is asked of it until `follow`. */
  async connect(connection: RegistryConnection): Promise<void> {
    const previous = this.#session;
    if (connection === previous?.connection) return;
    const session = new RegistrySession(connection, this.#options, () => this.#state(), this.#log);
    if (previous) {
      session.inheritedAt = previous.currentAt();
      await previous.close();
    } else {
      const found = await session.stored.read();
      if (found) session.inheritedAt = found.currentAt;
      this.#fromDisk = found?.state;
    }
    this.#session = session;
  }

  /** Follows what the sources need now. Call it after they have taken a configuration, or have changed. */
  follow(): void {
    const session = this.#session;
    if (!session) return;
    if (this.#fromDisk) this.#restore(this.#fromDisk);
    if (!session.queries) {
      if (session.readsKv) this.delay.expect("kv");
      session.start(this.#listenerFor(session));
    }
    const neededList = this.#services.needsList;
    this.#services.updateReaders();
    if (this.#services.needsList && !neededList) this.delay.expect("services");
    session.queries?.catalog.followList(this.#services.needsList);
    this.#selectServices();
  }

  /** Whether a source makes routes from the catalog. Only those routes tell whether it needs the mesh. */
  get readsCatalog(): boolean {
    return this.#services.needsList;
  }

  /** Follows the sidecars for those of these routes that use Consul Connect. Tells whether those have changed. */
  followMesh(routes: readonly GroupUser[]): boolean {
    const needed = routes.flatMap(({ selector }) => (selector?.connect ? servicesOf(selector) : []));
    const { inMesh } = this.#services;
    if (needed.map(keyOf).join() === inMesh.map(keyOf).join()) return false;
    this.#services.inMesh = needed;
    this.#selectServices();
    return true;
  }

  /** The mesh's credentials, if they have changed since the last call. */
  takeCredentials(): MeshCredentials | undefined {
    const credentials = this.#unsentCredentials;
    this.#unsentCredentials = undefined;
    return credentials;
  }

  /** Where the configuration leaves canaries off, their tags are only reported. */
  readCanaries(config: Config): void {
    const tag = new CanaryTag(config);
    this.groups.readCanaries(CanaryTag.of(config));
    if (tag.equals(this.#canaries?.tag)) return;
    this.#canaries = new CanaryReports(tag, this.#log);
    for (const [key, instances] of this.#services.state().instances) this.#canaries.update(key, instances);
  }

  /** Takes what the workers have counted, so that the services with traffic are followed most closely. */
  countTraffic(sample: MetricsSample): void {
    const catalog = this.#session?.queries?.catalog;
    if (!catalog?.needsTraffic) return;
    catalog.setTraffic(
      this.#traffic
        .add(sample)
        .flatMap(({ destination, load, failing }) =>
          this.groups
            .servicesAt(destination)
            .map(({ name, datacenter, connect }) => ({ name, datacenter, connect, load, failing })),
        ),
    );
    // A sample that was taken for the metrics serves as well.
    if (this.#trafficTimer) this.#watchTraffic();
  }

  report(): RegistryReport {
    const session = this.#session;
    const isAsked =
      session && (session.readsKv || this.#services.needsList || this.#services.wanted.size > 0);
    const now = Date.now();
    return {
      name: session?.connection.registry.name ?? "",
      lastContact: session?.queries?.lastContact,
      reachable: isAsked ? session.queries?.reachable : undefined,
      ageMs: isAsked ? Math.max(0, now - session.currentAt(now)) : 0,
      tallies: this.groups.tallies,
      failingDatacenters: [...this.groups.failingDatacenters],
      problems: [...(session?.queries?.problems() ?? []), ...(this.#canaries?.problems ?? [])],
      instances: this.#services.report(),
      leafExpiresAt: session?.queries?.followsMesh ? this.#leafExpiresAt : undefined,
    };
  }

  async close(): Promise<void> {
    clearTimeout(this.#trafficTimer);
    this.#trafficTimer = undefined;
    this.delay.close();
    await this.#session?.close();
  }

  /** Asks the workers for their counts, while the catalog needs to know which services have traffic. */
  #watchTraffic(): void {
    clearTimeout(this.#trafficTimer);
    this.#trafficTimer = setTimeout(() => {
      if (this.#session?.queries?.catalog.needsTraffic) void this.#host.collectMetrics();
      this.#watchTraffic();
    }, this.#traffic.pauseMs).unref();
  }

  #listenerFor({ stored }: RegistrySession): AnswerListener {
    // This comes after an answer is applied, since the answer may add services that the routes must wait for too.
    const answered = (key: string): void => {
      stored.changed();
      this.delay.answered(key);
    };
    return {
      holds: (what) => {
        if (what === "kv") return this.#hasKeys;
        return (what === "services" ? this.#services.list : this.#services.instancesOf(what)) !== undefined;
      },
      onKv: (pairs) => {
        if (this.#passKeys(pairs)) {
          this.#selectServices();
          this.#host.changed("routes");
        }
        answered("kv");
      },
      onServices: (list) => {
        this.#services.list = list;
        this.#selectServices();
        answered("services");
      },
      onInstances: (key, instances) => {
        this.#services.update(key, instances);
        answered(key);
      },
      onCredentials: (credentials, expiresAt) => {
        this.#unsentCredentials = credentials;
        this.#leafExpiresAt = expiresAt;
        const { service, roots } = credentials;
        const until = new Date(expiresAt).toISOString();
        this.#log.info(
          `in Consul Connect as ${JSON.stringify(service)}, with a certificate until ${until}; roots: ${roots.length}`,
        );
        this.#host.changed("instances");
        this.delay.answered(CREDENTIALS);
      },
      onFailure: () => this.delay.registryFailed(),
      onDatacenter: (name, failing) => {
        if (this.groups.setFailing(name, failing)) this.#host.changed("instances");
      },
    };
  }

  #selectServices(): void {
    const { added, unknown, removed } = this.#services.select();
    for (const key of unknown) this.delay.expectNewService(key);
    for (const key of added) this.delay.expect(key);
    for (const key of removed) this.delay.noLongerNeeded(key);
    const queries = this.#session?.queries;
    const followedMesh = queries?.followsMesh;
    queries?.want(this.#services.wanted, this.#host.meshName());
    if (queries?.followsMesh === followedMesh) return;
    if (followedMesh) {
      this.delay.answered(CREDENTIALS);
    } else {
      this.delay.expect(CREDENTIALS);
      this.delay.expectNewService(CREDENTIALS);
    }
  }

  /** Returns whether any source has changed. */
  #passKeys(pairs: readonly KvPair[]): boolean {
    this.#hasKeys = true;
    return this.#host.sources.map(({ kv }) => kv?.update(pairs)).includes(true);
  }

  #restore(state: RegistryState): void {
    this.#fromDisk = undefined;
    this.#passKeys(state.kv);
    this.#services.restore(state);
    this.delay.stateRestored();
  }

  #state(): RegistryState {
    return { kv: this.#host.sources.flatMap(({ kv }) => kv?.lastGood() ?? []), ...this.#services.state() };
  }
}

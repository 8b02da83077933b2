import type { Config } from "../../config/schema.js";
import type { Update } from "../../gateway/snapshot.js";
import type { Registry } from "../../registry/port.js";
import { DelayedCloses } from "../../util/delayed-closes.js";
import type { Log } from "../../util/log.js";
import type { SourceMerge } from "../merge.js";
import { Connector, type RegistryOptions } from "./connection.js";
import type { FollowerHost, RegistryFollower } from "./follower.js";

/** How long a client that a reload has replaced stays open, for the gateway to deregister through it. */
const REPLACED_CLIENT_MS = 10_000;

type LinkHost = Omit<FollowerHost, "sources">;

/** The registry that the configuration needs, and its follower. A reload may bring, replace or remove them. */
export class RegistryLink {
  readonly #options: RegistryOptions;
  readonly #merge: SourceMerge;
  readonly #host: LinkHost;
  readonly #log: Log;
  readonly #connector: Connector;
  readonly #replacedClients = new DelayedCloses(REPLACED_CLIENT_MS);
  #registry: Registry | undefined;
  #follower: RegistryFollower | undefined;
  /** The groups of a registry that is no longer used, until the data plane has been told that they are empty. */
  #emptied: Update["groups"][number][] = [];

  constructor(options: RegistryOptions, merge: SourceMerge, host: LinkHost, log: Log) {
    this.#options = options;
    this.#merge = merge;
    this.#host = host;
    this.#log = log;
    this.#connector = new Connector(options, log);
  }

  /** Undefined while nothing needs one, and so is `follower`. */
  get registry(): Registry | undefined {
    return this.#registry;
  }

  get follower(): RegistryFollower | undefined {
    return this.#follower;
  }

  async connect(config: Config): Promise<void> {
    const connection = await this.#connector.connect(config);
    if (connection) {
      const follower = this.#follower ?? (await this.#newFollower());
      await follower.connect(connection);
      this.#follower = follower;
    } else if (this.#follower) {
      await this.#follower.close();
      this.#follower.groups.use([], undefined);
      this.#emptied = this.#emptied.concat(this.#follower.groups.takeChanges());
      this.#follower = undefined;
    }
    const replaced = this.#registry;
    this.#registry = connection?.registry;
    if (replaced && replaced !== this.#registry) this.#replacedClients.add(() => replaced.close());
  }

  async reload(): Promise<void> {
    await this.#connector.reload();
  }

  /** Routes from the catalog are known only once it has answered, and may then have to wait for their sidecars. */
  async pending(first: boolean): Promise<void> {
    await this.#follower?.delay.pending(first);
    const follower = this.#follower;
    // Only the tags of a service's instances show that another datacenter or its sidecars must be asked for too.
    if (follower && this.#merge.catchUp()) {
      follower.follow();
      await follower.delay.pending(false);
    }
    if (!follower?.readsCatalog || !this.#registry?.mesh) return;
    if (follower.followMesh(this.#merge.applications(true))) await follower.delay.pending(first);
  }

  /** The groups whose members have changed since the last call. */
  takeGroups(): Update["groups"] {
    return [...this.#emptied.splice(0), ...(this.#follower?.groups.takeChanges() ?? [])];
  }

  /** Closes at once the clients that a reload has replaced. */
  async closeReplaced(): Promise<void> {
    await this.#replacedClients.flush();
  }

  async close(): Promise<void> {
    await this.#follower?.close();
    await this.#connector.close();
  }

  async #newFollower(): Promise<RegistryFollower> {
    const { RegistryFollower } = await import("./follower.js");
    return new RegistryFollower(this.#options, { ...this.#host, sources: this.#merge.running }, this.#log);
  }
}

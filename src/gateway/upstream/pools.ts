import { isDeepStrictEqual } from "node:util";
import type { Backend } from "../../config/schema.js";
import type { Log } from "../../util/log.js";
import type { OwnListener } from "../../util/own-listeners.js";
import type { Member, PoolOwner } from "../snapshot.js";
import { type ClientTls, loadClientTls } from "./client-tls.js";
import { type Lookup, systemLookup } from "./host-name.js";
import type { MeshCredentials } from "./mesh/identity.js";
import { usesTls } from "./origin.js";
import type { PeerStatus } from "./peer.js";
import { Pool } from "./pool.js";
import { SharedResources } from "./resources.js";

export type { Pool };

export type PoolStatus = readonly [application: string, peers: readonly PeerStatus[], part?: string];

/** A worker's pools. It outlives snapshots: call `poolFor` for each application of a new one, then `sweep`. */
export class Pools {
  readonly #resources: SharedResources;
  readonly #pools = new Map<string, Pool>();
  readonly #keys = new WeakMap<PoolOwner, string>();
  readonly #wanted = new Set<Pool>();
  readonly #members = new Map<string, readonly Member[]>();
  readonly #poolsByGroup = new Map<string, Set<Pool>>();
  /** Each sweep empties it, so that the next snapshot reads the files again. */
  readonly #tlsBySetting = new Map<string, ClientTls | Error>();

  constructor(log: Log, lookup: Lookup = systemLookup) {
    this.#resources = new SharedResources(log, lookup);
  }

  /** The gateway's own ports, which only the configuration file may route to. */
  setOwnListeners(listeners: readonly OwnListener[]): void {
    if (isDeepStrictEqual(listeners, this.#resources.ownListeners)) return;
    this.#resources.ownListeners = listeners;
    for (const pool of this.#pools.values()) pool.setInstances(pool.dns.instances());
  }

  /** Until the first call, the pools of Consul Connect have no peers. Later calls change no pool. */
  async useMesh(credentials: MeshCredentials): Promise<void> {
    if (this.#resources.mesh) return this.#resources.mesh.use(credentials);
    this.#resources.mesh = new (await import("./mesh/mesh.js")).Mesh(credentials);
    for (const pool of this.#pools.values())
      if (pool.backend.connect) pool.setInstances(pool.dns.instances());
  }

  /** Undefined for an application without a `backend`. */
  poolFor(entry: PoolOwner): Pool | undefined {
    const {
      name,
      source,
      group,
      application: { backend },
    } = entry;
    if (!backend) return undefined;
    const clientTls = this.#clientTlsFor(backend);
    // With TLS, the key also depends on what the files hold now.
    const key =
      (!clientTls && this.#keys.get(entry)) ||
      JSON.stringify([
        name,
        entry.part,
        source.name,
        group,
        backend,
        clientTls instanceof Error ? clientTls.message : clientTls?.key,
      ]);
    this.#keys.set(entry, key);
    let pool = this.#pools.get(key);
    if (!pool) {
      if (clientTls instanceof Error) {
        const application = JSON.stringify(name);
        this.#resources.log.error(
          `application ${application} cannot use HTTPS until a reload: ${clientTls.message}`,
        );
      }
      pool = new Pool(entry, backend, clientTls, this.#resources);
      this.#pools.set(key, pool);
      if (group !== undefined) {
        this.#poolsByGroup.set(group, (this.#poolsByGroup.get(group) ?? new Set<Pool>()).add(pool));
        pool.setMembers(this.#members.get(group) ?? []);
      }
    }
    this.#wanted.add(pool);
    return pool;
  }

  describe(applications?: readonly string[]): PoolStatus[] {
    const wanted = applications && new Set(applications);
    const pools = [...this.#pools.values()].filter(({ name }) => wanted?.has(name) ?? true);
    return pools.map((pool) =>
      pool.part === undefined ? [pool.name, pool.describe()] : [pool.name, pool.describe(), pool.part],
    );
  }

  setMembers(group: string, members: readonly Member[]): void {
    if (members.length > 0) this.#members.set(group, members);
    else this.#members.delete(group);
    for (const pool of this.#poolsByGroup.get(group) ?? []) pool.setMembers(members);
  }

  /** Retires the pools that were not asked for since the last sweep, and starts the checks of the new ones. */
  sweep(): void {
    // A millisecond apart, so that thousands of first checks do not open their sockets at once.
    let checkDelayMs = 0;
    for (const [key, pool] of this.#pools) {
      if (this.#wanted.has(pool)) {
        pool.start(pool.backend.health_check ? checkDelayMs++ : 0);
      } else {
        pool.retire();
        this.#pools.delete(key);
        this.#leaveGroup(pool);
      }
    }
    this.#wanted.clear();
    this.#tlsBySetting.clear();
  }

  /** Stops all checks and closes idle connections; the others close when their calls end. */
  close(): void {
    this.#wanted.clear();
    this.sweep();
  }

  #leaveGroup(pool: Pool): void {
    if (pool.group === undefined) return;
    const pools = this.#poolsByGroup.get(pool.group);
    pools?.delete(pool);
    if (pools?.size === 0) this.#poolsByGroup.delete(pool.group);
  }

  #clientTlsFor(backend: Backend): ClientTls | Error | undefined {
    if (backend.connect || !usesTls(backend)) return undefined;
    const { tls = {} } = backend;
    const key = JSON.stringify(tls);
    const clientTls = this.#tlsBySetting.get(key) ?? loadClientTls(tls);
    this.#tlsBySetting.set(key, clientTls);
    return clientTls;
  }
}

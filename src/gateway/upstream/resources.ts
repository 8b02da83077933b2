export interface Lease<T> {
  readonly value: T;
  /** May be called more than once. */
  release(): void;
}

/** Values that pools share by key. Each is closed when its last lease is released, so it can outlive a reload. */
class RefCounted<T extends { close(): void }> {
  readonly #entries = new Map<string, { value: T; users: number }>();

  lease(key: string, create: () => T): Lease<T> {
    const entry = this.#entries.get(key) ?? { value: create(), users: 0 };
    this.#entries.set(key, entry);
    entry.users++;
    let held = true;
    return {
      value: entry.value,
      release: () => {
        if (!held) return;
        held = false;
        if (--entry.users > 0) return;
        this.#entries.delete(key);
        entry.value.close();
      },
    };
  }
}

import type { Backend } from "../../config/schema.js";
import type { Log } from "../../util/log.js";
import { type OwnListener, ownListenerAt } from "../../util/own-listeners.js";
import { type ClientTls, loadClientTls } from "./client-tls.js";
import { type CheckSettings, HealthCheck } from "./health-check.js";
import { HostName, type Lookup } from "./host-name.js";
import type { Mesh } from "./mesh/mesh.js";
import { authorityOf, basicAuthorization } from "./origin.js";
import type { Instance, Peer } from "./peer.js";
import { Server } from "./server.js";

const SHORTEST_CHECK_TIMEOUT_MS = 1000;
const LONGEST_CHECK_TIMEOUT_MS = 5000;

/** The connections, health checks and DNS answers that pools share, across applications and snapshots. */
export class SharedResources {
  readonly log: Log;
  ownListeners: readonly OwnListener[] = [];
  /** Undefined until the first credentials for Consul Connect have come. */
  mesh: Mesh | undefined;
  readonly #lookup: Lookup;
  readonly #servers = new RefCounted<Server>();
  readonly #checks = new RefCounted<HealthCheck>();
  readonly #names = new RefCounted<HostName>();

  constructor(log: Log, lookup: Lookup) {
    this.log = log;
    this.#lookup = lookup;
  }

  leaseName(hostname: string): Lease<HostName> {
    return this.#names.lease(hostname, () => new HostName(hostname, this.#lookup, this.log));
  }

  /** `clientTls` is given for HTTPS, and only then. */
  leasePeer(instance: Instance, backend: Backend, clientTls: ClientTls | undefined): Lease<Peer> {
    const { origin, address, port, weight } = instance;
    const authority = authorityOf(address, port);
    const { server } = this.#leaseServer(instance, backend.protocol === "h2", clientTls);
    const check = this.#leaseCheck(instance, backend, clientTls);
    return {
      value: { origin, address, port, weight, authority, server: server.value, check: check?.value },
      release() {
        check?.release();
        server.release();
      },
    };
  }

  #leaseServer(
    { origin, address, port }: Instance,
    h2: boolean,
    clientTls: ClientTls | undefined,
  ): { key: string; server: Lease<Server> } {
    const authority = authorityOf(address, port);
    // A connection that was verified for one name must not serve another.
    const [name = origin.hostname, ...aliases] = origin.certificateNames ?? [];
    const place = clientTls ? `${authority} ${name} ${aliases} ${clientTls.key}` : authority;
    const identity = origin.mesh;
    const key = (h2 ? `h2 ${place}` : place) + (identity ? ` mesh ${JSON.stringify(identity)}` : "");
    const server = this.#servers.lease(key, () => {
      if (!identity) return new Server({ address, port, tls: clientTls?.optionsFor(name, aliases) }, h2);
      if (!this.mesh) throw new Error("a peer in the mesh needs credentials");
      return this.mesh.serverAt({ address, port }, identity, h2);
    });
    return { key, server };
  }

  #leaseCheck(
    instance: Instance,
    backend: Backend,
    clientTls: ClientTls | undefined,
  ): Lease<HealthCheck> | undefined {
    const { origin, address } = instance;
    const settings = checkSettings(backend, origin.host);
    if (!settings) return undefined;
    // The mesh has one way in. And a check must not reach the gateway's own ports, whoever has named the port.
    const { port: named, scheme } = (!origin.mesh && backend.health_check) || {};
    const port =
      named === undefined || ownListenerAt(this.ownListeners, address, named) ? instance.port : named;
    const tls = scheme === "https" ? (clientTls ?? loadClientTls({})) : scheme ? undefined : clientTls;
    if (tls instanceof Error) throw tls;
    const h2 = backend.protocol === "h2" && port === instance.port;
    const { key, server } = this.#leaseServer({ ...instance, port }, h2, tls);
    const report = (failure: string | undefined): void =>
      this.#reportCheck(authorityOf(address, instance.port), failure);
    const check = this.#checks.lease(
      `${key} ${JSON.stringify(settings)}`,
      () => new HealthCheck(server.value, settings, report),
    );
    return {
      value: check.value,
      release() {
        check.release();
        server.release();
      },
    };
  }

  #reportCheck(authority: string, failure: string | undefined): void {
    if (failure === undefined) this.log.info(`backend ${authority} passes its health check again`);
    else this.log.warn(`backend ${authority} fails its health check: ${failure}`);
  }
}

function checkSettings(backend: Backend, host: string): CheckSettings | undefined {
  const check = backend.health_check;
  if (!check) return undefined;
  const headers = Object.entries(check.headers ?? {});
  const isHost = ([name]: [string, string]): boolean => name.toLowerCase() === "host";
  return {
    host: check.host ?? headers.find(isHost)?.[1] ?? host,
    target: check.path,
    method: check.method?.toUpperCase(),
    headers: headers.filter((header) => !isHost(header)),
    status: check.status,
    authorization: basicAuthorization(backend),
    intervalMs: check.interval,
    timeoutMs:
      check.timeout ??
      Math.min(Math.max(check.interval, SHORTEST_CHECK_TIMEOUT_MS), LONGEST_CHECK_TIMEOUT_MS),
  };
}

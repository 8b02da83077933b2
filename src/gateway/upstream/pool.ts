import { isDeepStrictEqual } from "node:util";
import type { Backend } from "../../config/schema.js";
import { type CallOptions, isOutOfDescriptors, type UpstreamError } from "../../http/client.js";
import { CalledOff } from "../../http/http2/client-errors.js";
import { ownListenerAt } from "../../util/own-listeners.js";
import { throttled } from "../../util/throttle.js";
import type { Member, PoolOwner } from "../snapshot.js";
import { TieredBalancer } from "./balancer.js";
import { CanarySides } from "./canary.js";
import type { ClientTls } from "./client-tls.js";
import { DnsSource, REFRESH_MS } from "./dns-source.js";
import { MeshDenial } from "./mesh/denial.js";
import { authorityOf, namesService, type Origin, originOfMember, originsOf } from "./origin.js";
import {
  type CanarySide,
  describePeer,
  type Instance,
  isOtherFamily,
  isUsable,
  NOT_LOOKED_UP,
  type Peer,
  type PeerStatus,
  sideOf,
} from "./peer.js";
import type { Lease, SharedResources } from "./resources.js";

/** The instances of one application's backend, and the choice among them. */
export class Pool {
  readonly name: string;
  /** Set if the backend is a part of a split. */
  readonly part: string | undefined;
  readonly backend: Backend;
  /** Set if the instances come from the registry, through `setMembers`. */
  readonly group: string | undefined;
  readonly callOptions: CallOptions;
  readonly dns: DnsSource;
  // These three repeat what other objects know. With thousands of pools, each further object that a request reads
  // is a miss in the processor's cache.
  readonly preservesHost: boolean;
  /** Whether any instance is given by a name, which has to be looked up. */
  hasNames = false;
  /** Set while there is nothing to choose from. */
  #onlyPeer: Peer | undefined;
  /** Set while any instance is a canary. */
  sides: CanarySides | undefined;
  /** All instances, healthy or not. */
  peers: readonly Peer[] = [];
  /** As its members give it. */
  partWeight = 0;
  readonly #resources: SharedResources;
  readonly #clientTls: ClientTls | Error | undefined;
  readonly #balancer: TieredBalancer;
  readonly #tcpRoute: string | undefined;
  readonly #warn: (message: string) => void;
  /** Apart from `#warn`, so that another message never hides a denial. */
  #warnOfDenial: ((message: string) => void) | undefined;
  #origins: readonly Origin[] = [];
  #leases: readonly Lease<Peer>[] = [];
  #authorities: Set<string> | undefined;
  #state: "new" | "started" | "retired" = "new";
  #timer: NodeJS.Timeout | undefined;
  readonly #mayReachOwnPorts: boolean;
  /** The instances that are the gateway's own ports, each with the reason why it gets no request. */
  #refused = new Map<string, string>();

  /** If the TLS files could not be loaded, `clientTls` is the error, and HTTPS instances get no request. */
  constructor(
    entry: PoolOwner,
    backend: Backend,
    clientTls: ClientTls | Error | undefined,
    resources: SharedResources,
  ) {
    const { name, group } = entry;
    this.#mayReachOwnPorts = entry.source.trust?.ownPorts === true;
    this.name = name;
    this.part = entry.part;
    this.#tcpRoute = entry.route;
    this.backend = backend;
    this.#clientTls = clientTls;
    this.#resources = resources;
    this.group = group;
    this.callOptions = callOptionsOf(backend);
    this.preservesHost = backend.preserve_host;
    this.#balancer = new TieredBalancer(backend.balance);
    this.#warn = throttled((message) => resources.log.warn(`${this.#owner()}: ${message}`));
    this.dns = new DnsSource(
      (hostname) => resources.leaseName(hostname),
      backend.timeouts.connect,
      (instances) => this.setInstances(instances),
    );
    if (group === undefined && !backend.connect) this.#setOrigins(originsOf(backend));
  }

  setMembers(members: readonly Member[]): void {
    this.partWeight = members[0]?.partWeight ?? 0;
    // Retries tell the origins that they have tried by identity, so a member that stays must keep its object.
    const known = new Map(this.#origins.map((origin) => [JSON.stringify(origin), origin]));
    const origins = members.map((member) => originOfMember(member, this.backend));
    this.#setOrigins(origins.map((origin) => known.get(JSON.stringify(origin)) ?? origin));
    if (this.#state === "started" && !this.#timer) this.#followNames(0);
  }

  /** Replaces the peers. Those that stay keep their connections and health marks. */
  setInstances(instances: readonly Instance[]): void {
    const previous = this.#leases;
    const clientTls = this.#clientTls instanceof Error ? undefined : this.#clientTls;
    this.#leases = this.#withoutOwnPorts(instances)
      .filter(({ origin }) => (origin.mesh ? this.#resources.mesh : clientTls || !origin.secure))
      .map((each) =>
        this.#resources.leasePeer(each, this.backend, each.origin.secure ? clientTls : undefined),
      );
    for (const lease of previous) lease.release();
    this.peers = this.#leases.map((lease) => lease.value);
    const weighted = this.peers.filter((peer) => peer.weight > 0);
    const hasCanaries = weighted.some((peer) => sideOf(peer) === "canary");
    this.sides = hasCanaries ? (this.sides ?? new CanarySides(this.backend.balance)) : undefined;
    this.sides?.setPeers(weighted);
    this.#balancer.setPeers(hasCanaries ? [] : weighted);
    this.#onlyPeer = weighted.length === 1 ? weighted[0] : undefined;
    this.#authorities = undefined;
    if (this.#state === "started") for (const peer of this.peers) peer.check?.start(0);
    if (this.#state === "retired") for (const lease of this.#leases) lease.release();
  }

  /**
   * An ejected peer is chosen only when no other is left. It may have recovered, and the request would fail anyway.
   * Among canaries and others, `side` is preferred. Without it, a retry stays on the side of the first attempt.
   */
  pick(
    now: number,
    tried: readonly Peer[] | undefined,
    clientAddress: string,
    side?: CanarySide,
  ): Peer | undefined {
    const only = this.#onlyPeer;
    if (only) return isUsable(only, Infinity, tried) ? only : undefined;
    if (this.sides) {
      const chosen = side ?? (tried?.[0] ? sideOf(tried[0]) : this.sides.choose(now, clientAddress));
      return this.sides.pick(now, tried, clientAddress, chosen);
    }
    return (
      this.#balancer.pick(now, tried, clientAddress) ?? this.#balancer.pick(Infinity, tried, clientAddress)
    );
  }

  /**
   * Whether an instance could take a request, or may turn up with a first lookup. `now` is as for `isUsable`. A pool
   * that cannot serve gets no requests, which would look its names up again, so that is done here.
   */
  canServe(now: number): boolean {
    if (this.peers.some((peer) => peer.weight > 0 && isUsable(peer, now, undefined))) return true;
    if (!this.hasNames) return false;
    this.dns.refresh(REFRESH_MS);
    return this.dns.unresolved().some(({ failure }) => failure === undefined);
  }

  /** Whether a lower-case `host:port` names this backend: by its URLs, its service or a current instance. */
  isBackendHost(authority: string): boolean {
    this.#authorities ??= new Set([
      ...this.#origins.map(({ hostname, port }) => authorityOf(hostname.toLowerCase(), port)),
      ...this.peers.map((peer) => peer.authority.toLowerCase()),
    ]);
    const { service } = this.backend;
    return this.#authorities.has(authority) || (service !== undefined && namesService(authority, service));
  }

  describe(): PeerStatus[] {
    const unresolved = this.dns.unresolved().map(({ name, failure }): PeerStatus => {
      const reason = failure === undefined ? NOT_LOOKED_UP : `cannot be looked up: ${failure}`;
      return { address: name, weight: 0, active: 0, state: "out", reason };
    });
    const refused = [...this.#refused].map(
      ([address, reason]): PeerStatus => ({ address, weight: 0, active: 0, state: "out", reason }),
    );
    return [...this.peers.map(describePeer), ...unresolved, ...refused];
  }

  /** Logs under the pool's name, and only now and then. */
  warn(message: string): void {
    this.#warn(message);
  }

  reportFault(peer: Peer, error: UpstreamError): void {
    this.#warn(`backend ${peer.authority} failed (${error.fault}): ${error.message}`);
  }

  reportException(requestId: string, error: unknown): void {
    this.#resources.log.error(
      `internal error in request ${requestId}: ${error instanceof Error ? error.stack : error}`,
    );
  }

  /** Counts a fault against a peer's health. */
  countFailure(peer: Peer, error: UpstreamError): void {
    if (error.fault === "stale" || error.fault === "unprocessed" || error instanceof CalledOff) return;
    if (isOutOfDescriptors(error)) {
      this.reportFault(peer, error);
      return;
    }
    const ejected = peer.server.passiveHealth.onFailure(error, performance.now());
    if (error instanceof MeshDenial) {
      this.#warnOfDenial ??= throttled((message) => this.#resources.log.warn(`${this.#owner()}: ${message}`));
      this.#warnOfDenial(`backend ${peer.authority} failed (denied): ${error.message}`);
      return;
    }
    // Not worth a warning while the name's other address family works, as is usual with `localhost`.
    if (
      error.fault === "connect" &&
      this.peers.some((other) => isOtherFamily(other, peer) && other.server.passiveHealth.ejectedUntil === 0)
    ) {
      this.#resources.log.debug(`backend ${peer.authority} cannot be reached: ${error.message}`);
    } else if (ejected && this.peers.length > 1) {
      this.#warn(`backend ${peer.authority} failed (${error.fault}) and is rested: ${error.message}`);
    } else {
      this.reportFault(peer, error);
    }
  }

  reportNoPeer(): void {
    const reasons = this.describe()
      .slice(0, 3)
      .map(({ address, reason }) => `${address}: ${reason}`);
    if (this.#clientTls instanceof Error) reasons.push(this.#clientTls.message);
    if (this.backend.connect && !this.#resources.mesh)
      reasons.push("the gateway has no certificate for Consul Connect");
    this.#warn(["no instance is available", ...reasons].join("; "));
  }

  /** Starts the active health checks, if there are any, and keeps looking up names for them while no request does. */
  start(delayMs: number): void {
    if (this.#state !== "new") return;
    this.#state = "started";
    if (!this.backend.health_check) return;
    for (const peer of this.peers) peer.check?.start(delayMs);
    this.#followNames(delayMs);
  }

  /** Releases the shared resources. Requests that already hold the pool can still use it. */
  retire(): void {
    this.#state = "retired";
    clearTimeout(this.#timer);
    this.dns.close();
    for (const lease of this.#leases) lease.release();
  }

  /**
   * Leaves out the gateway's own ports, so that nobody can expose the admin port by writing a KV entry or registering
   * a service. It compares addresses after the DNS lookup, so neither another spelling of a name nor a later change
   * of it gets round the check.
   */
  #withoutOwnPorts(instances: readonly Instance[]): readonly Instance[] {
    if (this.#mayReachOwnPorts && this.backend.urls.length > 0) return instances;
    const known = this.#refused;
    this.#refused = new Map();
    return instances.filter(({ address, port }) => {
      const listener = ownListenerAt(this.#resources.ownListeners, address, port);
      if (!listener || (listener.traffic && this.#mayReachOwnPorts)) return true;
      const authority = authorityOf(address, port);
      const reason = `it is the gateway's own ${listener.name}, which only a URL in the configuration file may name`;
      if (!known.has(authority) && !this.#refused.has(authority)) {
        this.#resources.log.warn(`${this.#owner()}: ${authority} is left out: ${reason}`);
      }
      this.#refused.set(authority, reason);
      return false;
    });
  }

  #owner(): string {
    const kind = this.#tcpRoute === undefined ? "application" : "TCP route";
    return `${kind} ${JSON.stringify(this.#tcpRoute ?? this.name)}`;
  }

  #setOrigins(origins: readonly Origin[]): void {
    this.#origins = origins;
    this.dns.setOrigins(origins);
    this.hasNames = this.dns.hasNames;
  }

  #followNames(delayMs: number): void {
    this.#timer = undefined;
    if (!this.backend.health_check || !this.dns.hasNames) return;
    this.#timer = setTimeout(() => {
      this.dns.refresh(REFRESH_MS);
      this.#followNames(REFRESH_MS / 2);
    }, delayMs).unref();
  }
}

let lastCallOptions: CallOptions | undefined;

/** Most backends have the same, and then share one object. */
function callOptionsOf({ timeouts: { connect, response, idle }, retries }: Backend): CallOptions {
  const options = { timeouts: { connect, response, idle }, noRetry: retries === 0 };
  if (!lastCallOptions || !isDeepStrictEqual(options, lastCallOptions)) lastCallOptions = options;
  return lastCallOptions;
}

import { connect, type OnReadOpts, type Socket } from "node:net";
import { UpstreamError } from "../../http/client.js";
import type { MeshServer } from "../upstream/mesh/server.js";
import type { Peer } from "../upstream/peer.js";
import type { Pool } from "../upstream/pool.js";
import { Retries } from "../upstream/retries.js";

export interface DialOptions {
  readonly pool: Pool;
  readonly clientAddress: string;
  readonly onread: OnReadOpts;
  /** Whether a connection to this peer would come back to the route. */
  isLoop(peer: Peer): boolean;
  /** The peer's `server.active` counts the socket until that closes. */
  onConnect(socket: Socket, peer: Peer): void;
  onFailure(reason: "upstream_unavailable" | "upstream_unreachable"): void;
}

/** Opens a connection to an instance of a pool, and tries others as a request would. Nothing is sent meanwhile. */
export class Dial {
  readonly #options: DialOptions;
  #retries: Retries | undefined;
  #socket: Socket | undefined;
  #cancelled = false;

  constructor(options: DialOptions) {
    this.#options = options;
  }

  start(): void {
    const { pool, clientAddress } = this.#options;
    this.#after(pool.hasNames ? pool.dns.prepare(performance.now()) : undefined, () => {
      const peer = pool.pick(performance.now(), undefined, clientAddress);
      if (peer) return this.#attempt(peer);
      pool.reportNoPeer();
      this.#options.onFailure("upstream_unavailable");
    });
  }

  /** Harmless once it has connected. */
  cancel(): void {
    this.#cancelled = true;
    this.#socket?.destroy();
  }

  #after(lookup: Promise<void> | undefined, next: () => void): void {
    const proceed = (): void => void (this.#cancelled || next());
    if (lookup) lookup.then(proceed, proceed);
    else proceed();
  }

  #attempt(peer: Peer): void {
    const { pool, onread, isLoop, onConnect } = this.#options;
    if (isLoop(peer)) {
      this.#retry(peer, new Error("it leads back to this route, which would be a loop"));
      return;
    }
    const { server, address: host, port } = peer;
    const mesh = peer.origin.mesh && (server as MeshServer);
    const socket: Socket = mesh
      ? mesh.dial(onread, (error) =>
          error.fault === "connect" ? pool.countFailure(peer, error) : pool.reportFault(peer, error),
        )
      : connect({ host, port, onread, allowHalfOpen: true, noDelay: true });
    this.#socket = socket;
    server.active++;
    server.passiveHealth.onRequest(performance.now());
    const limit = pool.backend.timeouts.connect;
    const timer = setTimeout(() => socket.destroy(new Error(`no connection within ${limit} ms`)), limit);
    const onError = (error: Error): void => this.#retry(peer, error);
    socket.on("error", onError).once("close", () => {
      clearTimeout(timer);
      server.active--;
    });
    socket.once(mesh ? "secureConnect" : "connect", () => {
      clearTimeout(timer);
      this.#socket = undefined;
      server.passiveHealth.onResponse();
      server.passiveHealth.onSuccess();
      onConnect(socket.off("error", onError), peer);
    });
  }

  #retry(failed: Peer, cause: Error): void {
    const { pool, clientAddress, onFailure } = this.#options;
    const fault = new UpstreamError("connect", cause.message, cause);
    const error = failed.origin.mesh ? (failed.server as MeshServer).explain(fault) : fault;
    pool.countFailure(failed, error);
    this.#retries ??= new Retries(pool);
    const retries = this.#retries;
    const mayRetry = retries.allow(failed, error, "CONNECT");
    const next = (): Peer | undefined =>
      mayRetry ? retries.next(performance.now(), clientAddress) : undefined;
    // A name may have moved to another address, which is worth waiting for only if no other peer is left.
    const lookup = pool.hasNames ? pool.dns.refreshAfterFailure() : undefined;
    const known = next();
    this.#after(known || !mayRetry ? undefined : lookup, () => {
      const peer = known ?? next();
      if (peer) this.#attempt(peer);
      else onFailure("upstream_unreachable");
    });
  }
}

import type { UpstreamError, UpstreamFault } from "../../http/client.js";
import { tierOf } from "./balancer.js";
import { isOtherFamily, isUsable, type Peer, sideOf } from "./peer.js";
import type { Pool } from "./pool.js";

/** RFC 9110, 9.2.2. */
const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "PUT", "DELETE"]);

/** How often a request that a server hands back unprocessed is sent again, before that counts against `retries`. */
const FREE_RESENDS = 16;

export const isIdempotent = (method: string): boolean => IDEMPOTENT.has(method);

/**
 * The retry state of one request: which peers it has tried, and which it may try next. It is created at the first
 * failure.
 */
export class Retries {
  /**
   * The fault that the client is told about. A failure to connect never replaces an earlier fault, which says more.
   */
  fault: UpstreamFault = "connect";
  readonly #pool: Pool;
  readonly #keepsInstance: boolean;
  readonly #tried: Peer[] = [];
  /** Peers that are left out of the next choice only. */
  #avoid: Peer[] = [];
  #left: number;
  #repeated = false;
  #freeResends = FREE_RESENDS;
  /**
   * A peer that may get the request once more. With `first` it is preferred to the others; else it is the last
   * resort.
   */
  #again: { peer: Peer; first: boolean } | undefined;

  constructor(pool: Pool, isSticky = false) {
    this.#pool = pool;
    this.#keepsInstance = isSticky || pool.backend.balance === "hash";
    this.#left = pool.backend.retries;
  }

  /** Notes a failure, and returns whether the request may be sent again. */
  allow(peer: Peer, error: UpstreamError, method: string): boolean {
    const { fault } = error;
    this.#again = undefined;
    this.#avoid = [];
    if (fault !== "connect") this.fault = fault;
    if (fault === "unprocessed" && this.#freeResends-- > 0) {
      // Servers renew their connections routinely. One that hands the request back twice may be shutting down.
      const first = this.#freeResends === FREE_RESENDS - 1;
      this.#again = { peer, first };
      this.#avoid = [peer];
      return true;
    }
    this.#tried.push(peer);
    const untouched = fault === "connect" || fault === "unprocessed";
    if (fault === "protocol" || !(untouched || isIdempotent(method))) return false;
    if (fault === "connect" && this.#hasOtherFamily(peer)) {
      this.#avoid = this.#pool.peers.filter(
        (other) => other.origin === peer.origin && !isOtherFamily(other, peer),
      );
      return true;
    }
    if (this.#left-- <= 0) return fault === "connect" && (this.#leaveTier(peer) || this.#leaveSide(peer));
    // A timeout is never repeated on its peer, which would only pile work on a server that is behind.
    if (fault === "stale" || (fault === "closed" && !this.#repeated)) {
      // A sticky or hashed client should stay on its instance. That an idle connection had just been closed is no
      // reason to move it.
      const first = fault === "stale" && this.#keepsInstance && this.#left > 0;
      this.#again = { peer, first };
    }
    return true;
  }

  next(now: number, clientAddress: string): Peer | undefined {
    const again = this.#again;
    const other = again?.first
      ? undefined
      : this.#pool.pick(now, [...this.#tried, ...this.#avoid], clientAddress);
    if (other || !again) return other;
    if (this.fault !== "unprocessed") this.#repeated = true;
    return again.peer;
  }

  /**
   * Allows one more attempt, in another zone. A zone that is cut off may have more instances than there are retries.
   */
  #leaveTier(peer: Peer): boolean {
    const { backend, peers } = this.#pool;
    if (backend.retries === 0 || this.#tried.some((other) => tierOf(other) !== tierOf(peer))) return false;
    this.#avoid = peers.filter((other) => tierOf(other) === tierOf(peer));
    return this.#avoid.length < peers.length;
  }

  /** The same for the canaries or the other instances, if none of that side could be reached. */
  #leaveSide(peer: Peer): boolean {
    const { backend, peers, sides } = this.#pool;
    if (!sides || backend.retries === 0 || this.#tried.some((other) => sideOf(other) !== sideOf(peer)))
      return false;
    this.#avoid = peers.filter((other) => sideOf(other) === sideOf(peer));
    return this.#avoid.length < peers.length;
  }

  /**
   * A server often listens on only one of its name's address families, as with `localhost`. Finding out which is
   * part of connecting (RFC 8305), so it uses up no retry. That holds once for each name.
   */
  #hasOtherFamily(peer: Peer): boolean {
    if (this.#tried.filter(({ origin }) => origin === peer.origin).length > 1) return false;
    return this.#pool.peers.some(
      (other) => isOtherFamily(other, peer) && isUsable(other, Infinity, this.#tried),
    );
  }
}

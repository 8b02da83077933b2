import type { Affinity } from "../../gateway/exchange.js";
import { type CanarySide, isUsable, type Peer, sideOf } from "../../gateway/upstream/peer.js";
import type { Pool } from "../../gateway/upstream/pools.js";
import { type PoolTokens, TOKEN_LENGTH } from "./tokens.js";

/** Where one request's cookie says that it belongs, and where it really went. A place is a backend's token and an instance's. */
export class StickyClient implements Affinity {
  readonly #backend: string;
  readonly #instance: string;
  readonly #tokensOf: (pool: Pool) => PoolTokens;
  #pool: Pool | undefined;
  #side: CanarySide | undefined;
  #answered: Peer | undefined;

  /** `place` is empty for a new client, and `pool` is undefined until a split has chosen one. */
  constructor(place: string, pool: Pool | undefined, tokensOf: (pool: Pool) => PoolTokens) {
    this.#backend = place.slice(0, TOKEN_LENGTH);
    this.#instance = place.slice(TOKEN_LENGTH);
    this.#pool = pool;
    this.#tokensOf = tokensOf;
  }

  /** A part whose URLs or tag were edited has a new token. It is then recognized by the client's instance. */
  poolAmong(pools: readonly Pool[]): Pool | undefined {
    if (this.#backend === "") return undefined;
    return (
      pools.find((pool) => this.#tokensOf(pool).backend === this.#backend) ??
      pools.find((pool) => this.#tokensOf(pool).peersFor(this.#instance).length > 0) ??
      pools.find((pool) => this.#tokensOf(pool).ofSide("canary") === this.#backend)
    );
  }

  peerIn(pool: Pool, now: number): Peer | undefined {
    return this.#tokensOf(pool)
      .peersFor(this.#instance)
      .find((peer) => isUsable(peer, now, undefined));
  }

  sideIn(pool: Pool, now: number): CanarySide | undefined {
    const peer = this.peerIn(pool, now);
    if (peer) return sideOf(peer);
    return (["stable", "canary"] as const).find(
      (side) => this.#tokensOf(pool).ofSide(side) === this.#backend,
    );
  }

  onSide(side: CanarySide | undefined): void {
    this.#side = side;
  }

  onPool(pool: Pool): void {
    this.#pool = pool;
    this.#side = undefined;
    this.#answered = undefined;
  }

  onAnswer(peer: Peer): void {
    this.#answered = peer;
  }

  /** The place to put in the cookie, or undefined if the cookie is right as it is. */
  newPlace(clientAddress: string): string | undefined {
    const pool = this.#pool;
    if (!pool) return undefined;
    const tokens = this.#tokensOf(pool);
    if (!this.#answered && tokens.ofSide(this.#side) === this.#backend) return undefined;
    // The cache's answer names no instance. One is chosen now, so that the requests that a page sends at once agree.
    const now = performance.now();
    const peer =
      this.#answered ?? this.peerIn(pool, now) ?? pool.pick(now, undefined, clientAddress, this.#side);
    const place = tokens.ofSide(peer && sideOf(peer)) + (peer ? tokens.of(peer) : "");
    return place === this.#backend + this.#instance ? undefined : place;
  }
}

import type { Backend } from "../../config/schema.js";
import { takeTurn } from "../../util/turns.js";
import { isUsable, type Peer } from "./peer.js";

interface Balancer {
  /** Every peer must have a weight above 0. */
  setPeers(peers: readonly Peer[]): void;
  /** Chooses among the peers that `isUsable` lets through. `key` is the client's address. */
  pick(now: number, tried: readonly Peer[] | undefined, key: string): Peer | undefined;
}

/** How many turns `least_requests` compares, so that a large pool costs no more than a small one. */
const LOOK_AHEAD = 32;

function createBalancer(method: Backend["balance"], isExact: boolean): Balancer {
  if (isExact && method !== "hash") return new ExactShares();
  return method === "hash"
    ? new RendezvousHash()
    : new WeightedRoundRobin(method === "round_robin" ? 1 : LOOK_AHEAD);
}

export const tierOf = (peer: Peer): number => peer.origin.tier ?? 0;

/** Balances among the peers of the lowest tier that has a usable one, like Envoy's priority levels. */
export class TieredBalancer implements Balancer {
  readonly #method: Backend["balance"];
  readonly #balancers: Balancer[] = [];
  #isExact = false;

  constructor(method: Backend["balance"]) {
    this.#method = method;
  }

  setPeers(peers: readonly Peer[]): void {
    const isExact = peers.some(({ origin }) => origin.exactWeight);
    if (isExact !== this.#isExact) this.#balancers.length = 0;
    this.#isExact = isExact;
    const last = peers.reduce((most, peer) => Math.max(most, tierOf(peer)), 0);
    while (this.#balancers.length <= last) this.#balancers.push(createBalancer(this.#method, isExact));
    for (const [tier, balancer] of this.#balancers.entries()) {
      balancer.setPeers(peers.filter((peer) => tierOf(peer) === tier));
    }
  }

  pick(now: number, tried: readonly Peer[] | undefined, key: string): Peer | undefined {
    for (const balancer of this.#balancers) {
      const peer = balancer.pick(now, tried, key);
      if (peer) return peer;
    }
    return undefined;
  }
}

/** Weights are scaled down until a round has about this many turns, or 16 for each peer if that is more. */
const TURNS_PER_ROUND = 4096;

/**
 * Gives peers turns in proportion to their weights. It looks at the next `lookAhead` turns and takes the first whose
 * peer has the least load. With 1 that is round robin; with more it is least requests.
 */
class WeightedRoundRobin implements Balancer {
  readonly #lookAhead: number;
  #turns: readonly Peer[] = [];
  #leastWeight = 1;
  #cursor = 0;

  constructor(lookAhead: number) {
    this.#lookAhead = lookAhead;
  }

  setPeers(peers: readonly Peer[]): void {
    this.#turns = schedule(peers);
    this.#leastWeight = peers.reduce((least, peer) => Math.min(least, peer.weight), Infinity);
  }

  pick(now: number, tried: readonly Peer[] | undefined): Peer | undefined {
    const turns = this.#turns;
    const cursor = this.#cursor;
    let best: Peer | undefined;
    let bestLoad = Infinity;
    for (let step = 0, seen = 0; step < turns.length && seen < this.#lookAhead && bestLoad > 0; step++) {
      const index = (cursor + step) % turns.length;
      const peer = turns[index] as Peer;
      if (!isUsable(peer, now, tried)) continue;
      seen++;
      // The load is rounded down. Otherwise a single open request would make a peer with a high weight lose its turn
      // to any idle peer.
      const load = Math.floor((peer.server.active * this.#leastWeight) / peer.weight);
      if (load >= bestLoad) continue;
      best = peer;
      bestLoad = load;
      this.#cursor = index + 1;
    }
    return best;
  }
}

/** Gives each peer its share of the requests whatever its load, and without rounding the weights. */
class ExactShares implements Balancer {
  #contenders: readonly { peer: Peer; weight: number; credit: number }[] = [];

  /** A peer keeps its credit, or frequent changes would starve the small shares. */
  setPeers(peers: readonly Peer[]): void {
    const credits = new Map(this.#contenders.map(({ peer, credit }) => [peer.authority, credit]));
    this.#contenders = peers.map((peer) => ({
      peer,
      weight: peer.weight,
      credit: credits.get(peer.authority) ?? 0,
    }));
  }

  pick(now: number, tried: readonly Peer[] | undefined): Peer | undefined {
    return takeTurn(this.#contenders.filter(({ peer }) => isUsable(peer, now, tried)))?.peer;
  }
}

/** One round, in which each peer's turns are evenly spaced. */
function schedule(peers: readonly Peer[]): readonly Peer[] {
  if (peers.every((peer) => peer.weight === peers[0]?.weight)) return peers;
  const total = peers.reduce((sum, peer) => sum + peer.weight, 0);
  const scale = Math.min(1, Math.max(TURNS_PER_ROUND, 16 * peers.length) / total);
  return peers
    .flatMap((peer, place) => {
      const count = Math.max(1, Math.round(peer.weight * scale));
      // Each peer starts at a different offset, so that the peers with low weights do not all come up together.
      const phase = (place + 0.5) / peers.length;
      return Array.from({ length: count }, (_, turn) => ({ peer, at: (turn + phase) / count }));
    })
    .sort((a, b) => a.at - b.at)
    .map((turn) => turn.peer);
}

/**
 * Weighted rendezvous hashing: each peer gets a score from its address and the key, and the highest wins. The result
 * does not depend on the order of the peers or on earlier choices, so all gateways agree. When a peer leaves, only
 * its own keys move.
 */
class RendezvousHash implements Balancer {
  #seededPeers: readonly { peer: Peer; seed: number }[] = [];

  setPeers(peers: readonly Peer[]): void {
    this.#seededPeers = peers.map((peer) => {
      const { host, basePath = "" } = peer.origin;
      return { peer, seed: hash(`${peer.authority} ${host}${basePath}`) };
    });
  }

  pick(now: number, tried: readonly Peer[] | undefined, key: string): Peer | undefined {
    const keyHash = hash(key);
    let best: Peer | undefined;
    let bestScore = -Infinity;
    for (const { peer, seed } of this.#seededPeers) {
      const uniform = (mix(keyHash ^ seed) + 0.5) / 2 ** 32;
      const score = Math.log(uniform) / peer.weight;
      if (score <= bestScore || !isUsable(peer, now, tried)) continue;
      best = peer;
      bestScore = score;
    }
    return best;
  }
}

/** A number from 0 to 1 that depends on the text alone. */
export const uniformOf = (text: string): number => hash(text) / 2 ** 32;

/** FNV-1a, mixed once more because addresses differ mostly in their last characters. */
function hash(text: string): number {
  let state = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) {
    state = Math.imul(state ^ text.charCodeAt(index), 0x01000193);
  }
  return mix(state);
}

/** The finalizer of MurmurHash3. */
function mix(state: number): number {
  state = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
  state = Math.imul(state ^ (state >>> 13), 0xc2b2ae35);
  return (state ^ (state >>> 16)) >>> 0;
}

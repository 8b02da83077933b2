import type { Balancer } from "./balancer.js";
import { isUsable, type Peer } from "./peer.js";

/** Weights are scaled down until a round has about this many turns, or 16 for each peer if that is more. */
const TURNS_PER_ROUND = 4096;

/**
 * Gives peers turns in proportion to their weights. Of the next `lookAhead` turns, the first with the least
 * load is taken: 1 makes it round robin, and more makes it least requests, with ties settled in turn.
 */
export class Rotation implements Balancer {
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
      // Rounded down, or at low load one request would make a heavy peer lose its turn to any idle one.
      const load = Math.floor((peer.server.active * this.#leastWeight) / peer.weight);
      if (load >= bestLoad) continue;
      best = peer;
      bestLoad = load;
      this.#cursor = index + 1;
    }
    return best;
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
      // Each peer has a phase of its own, so that the light ones do not all come up together.
      const phase = (place + 0.5) / peers.length;
      return Array.from({ length: count }, (_, turn) => ({ peer, at: (turn + phase) / count }));
    })
    .sort((a, b) => a.at - b.at)
    .map((turn) => turn.peer);
}

import type { Balancer } from "./balancer.js";
import { isUsable, type Peer } from "./peer.js";

/**
 * Weighted rendezvous hashing: every peer draws a score from its address and the key, and the highest wins.
 * Neither order nor history counts, so all gateways agree, and only the keys of a peer that leaves move.
 */
export class Rendezvous implements Balancer {
  #entrants: readonly { peer: Peer; seed: number }[] = [];

  setPeers(peers: readonly Peer[]): void {
    this.#entrants = peers.map((peer) => {
      const { host, basePath = "" } = peer.origin;
      return { peer, seed: hash(`${peer.authority} ${host}${basePath}`) };
    });
  }

  pick(now: number, tried: readonly Peer[] | undefined, key: string): Peer | undefined {
    const keyHash = hash(key);
    let best: Peer | undefined;
    let bestScore = -Infinity;
    for (const { peer, seed } of this.#entrants) {
      const uniform = (mix(keyHash ^ seed) + 0.5) / 2 ** 32;
      const score = Math.log(uniform) / peer.weight;
      if (score <= bestScore || !isUsable(peer, now, tried)) continue;
      best = peer;
      bestScore = score;
    }
    return best;
  }
}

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

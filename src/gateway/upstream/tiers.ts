import type { Backend } from "../../config/schema.js";
import { type Balancer, createBalancer } from "./balancer.js";
import type { Peer } from "./peer.js";

export const tierOf = (peer: Peer): number => peer.origin.tier ?? 0;

/** Balances within the lowest tier that has a usable peer. */
export class Tiers implements Balancer {
  readonly #method: Backend["balance"];
  readonly #balancers: Balancer[] = [];

  constructor(method: Backend["balance"]) {
    this.#method = method;
  }

  setPeers(peers: readonly Peer[]): void {
    const last = peers.reduce((most, peer) => Math.max(most, tierOf(peer)), 0);
    while (this.#balancers.length <= last) this.#balancers.push(createBalancer(this.#method));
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

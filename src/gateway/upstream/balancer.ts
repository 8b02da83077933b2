import type { Backend } from "../../config/schema.js";
import type { Peer } from "./peer.js";
import { Rendezvous } from "./rendezvous.js";
import { Rotation } from "./rotation.js";

export interface Balancer {
  /** All weights are above 0. */
  setPeers(peers: readonly Peer[]): void;
  /** Chooses among the peers that `isUsable` lets through. `key` is the client's address. */
  pick(now: number, tried: readonly Peer[] | undefined, key: string): Peer | undefined;
}

/** How many turns `least_requests` compares, so that a large pool costs no more than a small one. */
const LOOK_AHEAD = 32;

export function createBalancer(method: Backend["balance"]): Balancer {
  return method === "hash" ? new Rendezvous() : new Rotation(method === "round_robin" ? 1 : LOOK_AHEAD);
}

import type { HealthCheck } from "./health-check.js";
import type { Origin } from "./origin.js";
import type { Server } from "./server.js";

/** One instance of a backend, as DNS or a registry reports it. */
export interface Instance {
  readonly origin: Origin;
  /** An IP address. */
  readonly address: string;
  readonly port: number;
  /** Its share of the requests, relative to the others. At 0 it gets none. */
  readonly weight: number;
}

/** An instance in a pool. */
export interface Peer extends Instance {
  /** `address:port`. */
  readonly authority: string;
  readonly server: Server;
  readonly check: HealthCheck | undefined;
}

export type CanarySide = "stable" | "canary";

export const sideOf = ({ origin }: Peer): CanarySide =>
  origin.canaryShare === undefined ? "stable" : "canary";

export interface PeerStatus {
  readonly address: string;
  readonly weight: number;
  readonly active: number;
  readonly state: "in" | "out";
  /** Why it is out. */
  readonly reason?: string;
}

/** The `reason` of a name that no request has needed so far. It says nothing about health. */
export const NOT_LOOKED_UP = "not looked up yet";

export function describePeer(peer: Peer): PeerStatus {
  const facts = { address: peer.authority, weight: peer.weight, active: peer.server.active };
  const reason = whyOut(peer);
  return reason === undefined ? { ...facts, state: "in" } : { ...facts, state: "out", reason };
}

function whyOut({ weight, check, server }: Peer): string | undefined {
  if (weight <= 0) return "its weight is 0";
  if (check?.failure !== undefined) return `fails its health check: ${check.failure}`;
  return server.passiveHealth.ejectedUntil === 0 ? undefined : `resting: ${server.passiveHealth.cause}`;
}

/** Whether the peer is healthy and not among `tried`. Pass Infinity as `now` to accept ejected peers too. */
export function isUsable(peer: Peer, now: number, tried: readonly Peer[] | undefined): boolean {
  if (now < peer.server.passiveHealth.ejectedUntil || peer.check?.failure !== undefined) return false;
  if (tried) for (const other of tried) if (isSame(other, peer)) return false;
  return true;
}

/** Compares by value, since the pool may replace its peer objects between two attempts. */
const isSame = (a: Peer, b: Peer): boolean => a.authority === b.authority && a.origin === b.origin;

/** Whether two peers are an IPv4 and an IPv6 address of the same name. */
export const isOtherFamily = (a: Peer, b: Peer): boolean =>
  a.origin === b.origin && a.port === b.port && a.address.includes(":") !== b.address.includes(":");

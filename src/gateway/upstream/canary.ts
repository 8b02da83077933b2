import type { Backend } from "../../config/schema.js";
import { type Contender, takeTurn } from "../../util/turns.js";
import type { Exchange } from "../exchange.js";
import { TieredBalancer, uniformOf } from "./balancer.js";
import { type CanarySide, isUsable, type Peer, sideOf } from "./peer.js";

interface RunningSide extends Contender {
  readonly name: CanarySide;
  weight: number;
  peers: readonly Peer[];
  readonly balancer: TieredBalancer;
}

/** Chooses the side for a request, which takes a turn unless the client is sticky. Undefined without canaries. */
export function sideFor(
  { pool, client, affinity }: Pick<Exchange, "pool" | "client" | "affinity">,
  now: number,
): CanarySide | undefined {
  return pool?.sides?.choose(now, client.address, affinity?.sideIn(pool, now));
}

let lastSerial = 0;

/** Shares a pool's requests between its canaries and its other instances. A pool has one only while it has canaries. */
export class CanarySides {
  /** Tells this rollout from earlier ones in the same worker, whose cached answers are another version's. */
  readonly serial = ++lastSerial;
  readonly #sides: { readonly [Name in CanarySide]: RunningSide };
  readonly #byAddress: boolean;

  constructor(method: Backend["balance"]) {
    const side = (name: CanarySide): RunningSide => ({
      name,
      weight: 0,
      credit: 0,
      peers: [],
      balancer: new TieredBalancer(method),
    });
    this.#sides = { stable: side("stable"), canary: side("canary") };
    this.#byAddress = method === "hash";
  }

  /** The credits stay, so that instances which come and go do not shift the shares. */
  setPeers(peers: readonly Peer[]): void {
    const { stable, canary } = this.#sides;
    for (const side of [stable, canary]) {
      side.peers = peers.filter((peer) => sideOf(peer) === side.name);
      side.balancer.setPeers(side.peers);
    }
    canary.weight = canary.peers[0]?.origin.canaryShare ?? 0;
    stable.weight = 1 - canary.weight;
  }

  /** The side for one request: the one that it asks for, or else the one whose turn it is, if that can serve. */
  choose(now: number, clientAddress: string, wanted?: CanarySide): CanarySide {
    const { stable, canary } = this.#sides;
    const serves = ({ peers }: RunningSide, at: number): boolean =>
      peers.some((peer) => isUsable(peer, at, undefined));
    for (const at of [now, Infinity]) {
      const canaryServes = serves(canary, at);
      if (canaryServes !== serves(stable, at)) return canaryServes ? "canary" : "stable";
      if (canaryServes) break;
    }
    if (wanted) return wanted;
    if (canary.weight === 0 || stable.weight === 0) return canary.weight > 0 ? "canary" : "stable";
    // `hash` promises a client one instance, so there it is the clients that are shared.
    if (this.#byAddress) return uniformOf(clientAddress) < canary.weight ? "canary" : "stable";
    return (takeTurn([stable, canary]) as RunningSide).name;
  }

  /** Leaves `side` only if it has no instance left to try. */
  pick(now: number, tried: readonly Peer[] | undefined, key: string, side: CanarySide): Peer | undefined {
    const own = this.#sides[side].balancer;
    const other = this.#sides[side === "canary" ? "stable" : "canary"].balancer;
    return (
      own.pick(now, tried, key) ??
      other.pick(now, tried, key) ??
      own.pick(Infinity, tried, key) ??
      other.pick(Infinity, tried, key)
    );
  }
}

import type { Answer, Exchange, Handler, Reply } from "../../gateway/exchange.js";
import { uniformOf } from "../../gateway/upstream/balancer.js";
import { isPinned } from "../../gateway/upstream/pinning.js";
import type { Pool } from "../../gateway/upstream/pools.js";
import { isIdempotent } from "../../gateway/upstream/retries.js";
import type { Downstream } from "../../http/message.js";
import { type Contender, takeTurn } from "../../util/turns.js";
import { SavedRequest } from "./saved-request.js";

interface RunningPart extends Contender {
  readonly name: string;
  readonly pool: Pool;
  /** The rest of the chain, made for its backend. */
  readonly handler: Handler;
}

/** Shares one application's requests among its parts. */
export class Split {
  readonly #parts: readonly RunningPart[];
  readonly #pools: readonly Pool[];
  /** The parts that take new clients. There is at least one. */
  readonly #open: readonly RunningPart[];
  /** NTLM and Negotiate sign a connection in at one instance, so such a connection keeps its part. */
  readonly #pinned = new WeakMap<Downstream, RunningPart>();
  readonly #byAddress: boolean;

  /** With `byAddress` it is the clients that are shared, since `hash` promises each of them one instance of a pool. */
  constructor(parts: readonly RunningPart[], byAddress = false) {
    this.#byAddress = byAddress;
    this.#parts = parts;
    this.#pools = parts.map(({ pool }) => pool);
    this.#open = parts.filter(({ weight }) => weight > 0);
  }

  creditOf(name: string): number | undefined {
    return this.#open.find((part) => part.name === name)?.credit;
  }

  handle(exchange: Exchange, reply: Reply): void {
    const saved = new SavedRequest(exchange);
    const tried: RunningPart[] = [];
    const send = (part: RunningPart, attempt: Exchange): void => {
      tried.push(part);
      exchange.affinity?.onPool(part.pool);
      if (isPinned(exchange)) this.#pinned.set(exchange.request.downstream, part);
      exchange.metrics.countPart(part.name, "requests");
      part.handler(attempt, (answer) => {
        exchange.upstreamMs = attempt.upstreamMs;
        if (answer.status >= 500) exchange.metrics.countPart(part.name, "errors");
        const next = mayTryAnother(answer, part, exchange) && saved.isIntact && this.#after(tried, exchange);
        if (next) send(next, saved.copy());
        else reply(answer);
      });
    };
    send(this.#firstFor(exchange), exchange);
  }

  #firstFor({ affinity, request, client }: Exchange): RunningPart {
    const pool = affinity?.poolAmong(this.#pools);
    const own = this.#pinned.get(request.downstream) ?? this.#parts.find((part) => part.pool === pool);
    if (own?.pool.canServe(performance.now())) return own;
    const hashed = this.#byAddress ? this.#partAt(client.address) : undefined;
    if (hashed) return hashed;
    // With every part down, one is asked all the same: it may have recovered, or have the answer in the cache.
    return this.#choose([], "serving") ?? own ?? this.#choose([]) ?? (takeTurn(this.#open) as RunningPart);
  }

  /** Weighted rendezvous hashing, among the parts that can serve. */
  #partAt(address: string): RunningPart | undefined {
    const now = performance.now();
    const cost = ({ name, weight }: RunningPart): number =>
      -Math.log(uniformOf(`${name} ${address}`)) / weight;
    return this.#open.filter(({ pool }) => pool.canServe(now)).sort((a, b) => cost(a) - cost(b))[0];
  }

  /** A sticky client stays in its part for as long as that has an instance left to try. */
  #after(tried: readonly RunningPart[], { affinity }: Exchange): RunningPart | undefined {
    const last = tried.at(-1) as RunningPart;
    const hasMore = tried.filter((part) => part === last).length < last.pool.peers.length;
    return affinity && hasMore && last.pool.canServe(performance.now()) ? last : this.#choose(tried);
  }

  /** Prefers the parts that can serve to those whose instances are all resting after a failure. */
  #choose(tried: readonly RunningPart[], only?: "serving"): RunningPart | undefined {
    const turnAt = (now: number): RunningPart | undefined =>
      takeTurn(this.#open.filter((part) => !tried.includes(part) && part.pool.canServe(now)));
    return turnAt(performance.now()) ?? (only ? undefined : turnAt(Infinity));
  }
}

/** Whether the request was never sent, or may safely be repeated and has met a part that went down meanwhile. */
function mayTryAnother({ failure }: Answer, { pool }: RunningPart, { request }: Exchange): boolean {
  if (failure === "upstream_unavailable") return true;
  if (failure !== "upstream_bad_response" || pool.backend.retries === 0) return false;
  return isIdempotent(request.method) && !pool.canServe(performance.now());
}

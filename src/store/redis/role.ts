import type { Redis as Client } from "ioredis";
import { ignoreRefusal, PROBE } from "./faults.js";

/** A replica that has not reported for longer counts as dead. It is the default of Redis's `min-replicas-max-lag`. */
const MAX_LAG_SECONDS = 10;
/** How long an answer about the server's role is reused before it is asked again. */
const TRUST_MS = 100;

interface ReplicationInfo {
  readonly isMaster: boolean;
  /** It is a replica, and is connected to its master. */
  readonly follows: boolean;
  readonly liveReplicas: number;
}

/** Undefined if Redis does not tell, as under an ACL without `INFO`. */
export async function readReplication(client: Client): Promise<ReplicationInfo | undefined> {
  const text = (await client.info("replication").catch(ignoreRefusal)) ?? "";
  const role = /^role:(\w+)/m.exec(text)?.[1];
  if (role === undefined) return undefined;
  const lags = Array.from(text.matchAll(/^slave\d+:.*state=online.*lag=(\d+)/gm), ([, lag]) => Number(lag));
  return {
    isMaster: role !== "slave",
    follows: /^master_link_status:up/m.test(text),
    liveReplicas: lags.filter((lag) => lag <= MAX_LAG_SECONDS).length,
  };
}

/**
 * Notices that Redis has become a replica. Reads alone would never show it, and a replica that is cut off from its
 * master goes on holding tokens that were revoked there.
 */
export class RoleCheck {
  /**
   * Whether the server must be a master. If the configured address has been a replica from the start, it may be read
   * as long as that replica is connected to its master.
   */
  #needsMaster: boolean;
  #last: { readonly client: Client; readonly at: number; readonly verdict: Promise<void> } | undefined;
  #withoutInfo: Client | undefined;

  constructor(needsMaster: boolean) {
    this.#needsMaster = needsMaster;
  }

  /** Rejects, with an error that ends the connection, if what this Redis holds may be out of date. */
  confirm(client: Client): Promise<void> {
    const now = performance.now();
    if (this.#last?.client !== client || now - this.#last.at >= TRUST_MS) {
      this.#last = { client, at: now, verdict: this.#ask(client) };
    }
    return this.#last.verdict;
  }

  async #ask(client: Client): Promise<void> {
    const replication = client === this.#withoutInfo ? undefined : await readReplication(client);
    if (!replication) {
      this.#withoutInfo = client;
      // A replica refuses every write, even one that would change nothing.
      await client.del(PROBE).catch(ignoreRefusal);
    } else if (replication.isMaster) this.#needsMaster = true;
    else if (!replication.follows) throw new Error("it is a replica that is cut off from its master");
    else if (this.#needsMaster) throw new Error("it has become a replica");
  }
}

import { isIP } from "node:net";
import type { Redis as Client } from "ioredis";
import type { Redis as Settings } from "../../config/schema/redis.js";
import { within } from "../../util/within.js";
import { SENTINEL_TIMEOUT_MS } from "./client.js";
import { RedisConnection } from "./connection.js";

/** The far end of a connection. */
export interface RedisPeer {
  readonly ip: string | undefined;
  readonly port: number | undefined;
}

export const serverOf = ({ stream }: Client): RedisPeer => ({
  ip: stream.remoteAddress,
  port: stream.remotePort,
});

/** What the sentinels say of their master. */
export interface MasterView {
  /** Rises with each failover. */
  readonly epoch: number;
  readonly host: string;
  readonly port: number;
  /** While `promoting`, the address is still the old master's. While `reconfiguring`, it is the new one's. */
  readonly failover: "none" | "promoting" | "reconfiguring";
  /** How many replicas follow the master and could be promoted. */
  readonly replicas: number;
}

/** If the sentinels announce host names instead of IP addresses, only the port can be compared. */
export const isMaster = (server: RedisPeer, { host, port }: MasterView): boolean =>
  server.port === port && (server.ip === host || !isIP(host));

/** Sentinel describes an instance as a flat list of names and values. */
function fieldOf(instance: readonly string[], name: string): string | undefined {
  const index = instance.findIndex((item, index) => index % 2 === 0 && item === name);
  return index < 0 ? undefined : instance[index + 1];
}

async function askOne(client: Client, name: string): Promise<MasterView> {
  const ask = (question: string): Promise<unknown> => client.call("sentinel", question, name);
  const [master, replicas, [host, port]] = (await Promise.all(
    ["master", "replicas", "get-master-addr-by-name"].map(ask),
  )) as [string[], string[][], [string, string]];
  const state = fieldOf(master, "failover-state");
  const following = replicas.filter(
    (replica) => fieldOf(replica, "flags") === "slave" && fieldOf(replica, "master-link-status") === "ok",
  );
  return {
    epoch: Number(fieldOf(master, "config-epoch")),
    host,
    port: Number(port),
    failover: state === undefined ? "none" : state === "reconf_slaves" ? "reconfiguring" : "promoting",
    replicas: following.length,
  };
}

/** Asks every listed sentinel, since only the one that leads a failover knows of it from the start. */
export class Sentinels {
  readonly #name: string;
  readonly #connections: readonly RedisConnection[];

  constructor(
    settings: Settings,
    { master, addresses, username, password }: NonNullable<Settings["sentinel"]>,
    refused: (error: unknown) => void,
  ) {
    this.#name = master;
    const events = { prepare: async () => {}, up() {}, refused };
    this.#connections = addresses.map(
      (address) =>
        new RedisConnection({ ...settings, sentinel: undefined, address, username, password }, events),
    );
  }

  /** Returns what the sentinels that have seen the latest failover say. Undefined if none answers. */
  async ask(): Promise<MasterView | undefined> {
    const views: MasterView[] = [];
    const asking = this.#connections.map(async (connection) =>
      views.push(await connection.run((each) => askOne(each, this.#name))),
    );
    await within(SENTINEL_TIMEOUT_MS, Promise.allSettled(asking));
    const epoch = Math.max(...views.map((view) => view.epoch));
    const latest = views.filter((view) => view.epoch === epoch).sort((a, b) => b.replicas - a.replicas);
    return latest.find((view) => view.failover !== "none") ?? latest[0];
  }

  async close(): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
  }
}

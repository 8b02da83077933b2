import type { Redis as Client } from "ioredis";
import type { Redis as Settings } from "../../config/schema/redis.js";
import type { Log } from "../../util/log.js";
import { StoreError } from "../port.js";
import { RedisConnection } from "./connection.js";
import { endsConnection, ignoreRefusal, nameOf, PROBE, reasonOf } from "./faults.js";
import { readReplication } from "./role.js";
import { isMaster, type MasterView, type RedisPeer, Sentinels, serverOf } from "./sentinels.js";

/** How long the replicas may take to confirm a write. */
const WAIT_MS = 500;
/** How often the sentinels are asked while tokens are being read. */
const FOLLOW_EVERY_MS = 500;

/**
 * Allows one run of `work` at a time. All callers that arrive during a run share the next run, so each gets a result
 * from a run that began after its call.
 */
function batched<T>(work: () => Promise<T>): () => Promise<T> {
  let running: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  return () => {
    if (next) return next;
    next = running.then(() => {
      next = undefined;
      return work();
    });
    running = next.catch(() => {});
    return next;
  };
}

/** Makes sure that a failover cannot undo a write which has been acknowledged. */
export class Replication {
  readonly #settings: Settings;
  readonly #commands: RedisConnection;
  readonly #log: Log;
  readonly #warned = new Set<string>();
  readonly #view = batched(() => this.#askSentinels());
  readonly #replicated = batched(() => this.#awaitReplicas());
  #sentinels: Sentinels | undefined;
  /** `WAIT` blocks all later commands on its connection, so it has a connection of its own. */
  #waiter: RedisConnection | undefined;
  #followedAt = Number.NEGATIVE_INFINITY;
  #closed = false;

  constructor(settings: Settings, commands: RedisConnection, log: Log) {
    this.#settings = settings;
    this.#commands = commands;
    this.#log = log;
  }

  /**
   * Call this after writing a new token to `server`. It waits for no replica, so a slow one cannot delay a sign-in.
   */
  async confirmAddition(server: RedisPeer): Promise<void> {
    const view = await this.#view();
    if (view && (view.failover === "promoting" || !isMaster(server, view))) throw this.#failingOver();
  }

  /**
   * Call this after deleting or replacing a token on `server`. Resolves once no replica could bring the token back.
   */
  async confirmRevocation(server: RedisPeer): Promise<void> {
    const view = await this.#replicated();
    if (view && !isMaster(server, view)) throw this.#failingOver();
  }

  /**
   * Asks the sentinels who the master is, and disconnects from a server that no longer is. This covers a missed
   * announcement of a failover, of which the old master may not know either.
   */
  followSentinels(): void {
    if (!this.#settings.sentinel || performance.now() - this.#followedAt < FOLLOW_EVERY_MS) return;
    this.#followedAt = performance.now();
    // The failure ends the connection, and the next one goes to the new master.
    this.#view()
      .then((view) => view && this.#commands.run(async (client) => requireMaster(client, view)))
      .catch(() => {});
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([this.#sentinels?.close(), this.#waiter?.close()]);
  }

  async #askSentinels(): Promise<MasterView | undefined> {
    const { sentinel } = this.#settings;
    if (!sentinel || this.#closed) return undefined;
    this.#sentinels ??= new Sentinels(this.#settings, sentinel, (error) =>
      this.#warnOnce("SENTINEL MASTER and SENTINEL REPLICAS at the sentinels", reasonOf(error)),
    );
    return this.#sentinels.ask();
  }

  /**
   * The master's own count of replicas is not enough, because it leaves out a replica that has just been promoted.
   */
  async #awaitReplicas(): Promise<MasterView | undefined> {
    const [view, replication] = await Promise.all([this.#view(), this.#commands.run(readReplication)]);
    if (view && view.failover !== "none") throw this.#failingOver();
    const known =
      view || replication ? Math.max(view?.replicas ?? 0, replication?.liveReplicas ?? 0) : undefined;
    if (known === 0) return view;
    const missing = await this.#openWaiter().run(async (client) => {
      if (view) requireMaster(client, view);
      return this.#wait(client, known);
    });
    if (missing <= 0) return view;
    throw this.#unconfirmed(`${missing} of its replicas did not confirm the change within ${WAIT_MS} ms`);
  }

  /** Gives the number of replicas that did not confirm. */
  async #wait(client: Client, known: number | undefined): Promise<number> {
    try {
      // If the number of replicas is unknown, wait for as many as have kept up so far.
      const needed = known ?? (await client.wait(0, 1));
      if (known === undefined) this.#warnOnce("INFO", "the number of replicas is unknown");
      // WAIT covers only the writes up to this connection's last one, so a write is needed here. PUBLISH is
      // replicated like a write, and Redis accepts it even when its memory is full.
      await client.publish(PROBE, "").catch(ignoreRefusal);
      return needed - (await client.wait(needed, WAIT_MS));
    } catch (error) {
      if (
        endsConnection(error) ||
        !/^NOPERM|unknown command|not (supported|allowed)|unsupported/i.test(reasonOf(error))
      )
        throw error;
      this.#warnOnce("WAIT", reasonOf(error));
      return 0;
    }
  }

  #openWaiter(): RedisConnection {
    if (this.#closed) throw new StoreError("the connection to Redis is closed");
    this.#waiter ??= new RedisConnection(this.#settings, {
      prepare: async () => {},
      up() {},
      // Drop this connection. The next revocation then opens a new one, without waiting for a scheduled reconnect.
      down: () => {
        void this.#waiter?.close();
        this.#waiter = undefined;
      },
    });
    return this.#waiter;
  }

  #failingOver(): StoreError {
    return this.#unconfirmed("a failover is under way");
  }

  #unconfirmed(reason: string): StoreError {
    return new StoreError(`${nameOf(this.#settings)}: ${reason}, so the change may be lost: try again`);
  }

  #warnOnce(commands: string, reason: string): void {
    if (this.#warned.has(commands)) return;
    this.#warned.add(commands);
    this.#log.warn(
      `${nameOf(this.#settings)}: a failover could bring a revoked token back; allow ${commands} (${reason})`,
    );
  }
}

function requireMaster(client: Client, view: MasterView): void {
  if (!isMaster(serverOf(client), view)) throw new Error("the sentinels name another master");
}

import type { Redis as Client } from "ioredis";
import type { Redis as Settings } from "../../config/schema/redis.js";
import { StoreError } from "../port.js";
import { createClient, SENTINEL_TIMEOUT_MS } from "./client.js";
import { endsConnection, ignoreRefusal, isReadOnly, nameOf, PROBE, reasonOf } from "./faults.js";

// One timer serves all timeouts. They are counted in its ticks and not by the clock, so that a pause of this process
// does not look like a timeout of Redis.
const TICK_MS = 100;
const SECOND = 1000 / TICK_MS;
const RETRY_AFTER = 3;
const SILENCE = new Error("no answer within a second");

export interface RedisConnectionEvents {
  /** Sets up a new connection before it is used. If this rejects, the connection is closed. */
  prepare(client: Client): Promise<void>;
  /** The connection is ready. `first` is true if no connection has failed before it. */
  up(first: boolean): void;
  /** For each failure of an outage. */
  down?(error: unknown): void;
  /** Redis is reachable, but has refused a command. */
  refused?(error: unknown): void;
}

interface PendingCommand {
  readonly since: number;
  send(client: Client): void;
  reject(error: StoreError): void;
}

/**
 * Keeps one connection to Redis, which is in one of these states:
 * - up: commands are sent.
 * - opening: commands wait. This is the state at the start, and after a working connection was closed.
 * - down: commands fail at once.
 */
export class RedisConnection {
  readonly #settings: Settings;
  readonly #events: RedisConnectionEvents;
  readonly #timer = setInterval(() => this.#tick(), TICK_MS).unref();
  /** Oldest first. */
  readonly #calls = new Set<PendingCommand>();
  #state: "opening" | "up" | StoreError = "opening";
  #client: Client | undefined;
  #now = 0;
  /** When `#client` last changed. */
  #since = 0;
  #failures = 0;
  #wasReadOnly = false;

  constructor(settings: Settings, events: RedisConnectionEvents) {
    this.#settings = settings;
    this.#events = events;
    void this.#connect();
  }

  run<T>(work: (client: Client) => Promise<T>): Promise<T> {
    if (this.#state instanceof StoreError) return Promise.reject(this.#state);
    return new Promise((resolve, reject) => {
      const answered = (result: T): void => {
        this.#calls.delete(call);
        resolve(result);
      };
      const send = (client: Client): void =>
        void work(client).then(answered, (error: unknown) => this.#failed(call, client, error));
      const call: PendingCommand = { since: this.#now, send, reject };
      this.#calls.add(call);
      if (this.#state === "up" && this.#client) send(this.#client);
    });
  }

  async close(): Promise<void> {
    // Redis answers in order, so the reply to this command comes after those of all commands under way.
    if (this.#calls.size > 0) await this.#ping();
    clearInterval(this.#timer);
    this.#disconnect();
    this.#state = new StoreError("the connection to Redis is closed");
    this.#rejectAll(this.#state);
  }

  async #connect(): Promise<void> {
    let client: Client | undefined;
    try {
      client = this.#client = createClient(this.#settings, this.#failures);
      this.#since = this.#now;
      client.on("error", (error) => this.#lost(client, error));
      client.on("end", () => this.#lost(client, new Error("the connection was closed")));
      await client.connect();
      await this.#events.prepare(client);
      await this.#probe(client);
    } catch (error) {
      return this.#lost(client, error);
    }
    if (client !== this.#client) return;
    const first = this.#state === "opening" && this.#failures === 0;
    this.#state = "up";
    for (const call of this.#calls) call.send(client);
    this.#events.up(first);
  }

  /** Checks that the connection works. If the master may have become a replica, only a write shows that. */
  async #probe(client: Client): Promise<void> {
    const mustWrite = client.mode === "normal" && (this.#wasReadOnly || this.#settings.sentinel);
    await (mustWrite ? client.del(PROBE) : client.ping()).catch(ignoreRefusal);
  }

  async #ping(): Promise<void> {
    await this.run((client) => client.ping().catch(ignoreRefusal)).catch(() => {});
  }

  #tick(): void {
    const age = ++this.#now - this.#since;
    const [oldest] = this.#calls;
    if (this.#state === "up") {
      if (oldest && this.#now - oldest.since >= SECOND) this.#lost(this.#client, SILENCE);
      else if (!oldest && age % SECOND === 0) void this.#ping();
    } else if (!this.#client) {
      if (age >= RETRY_AFTER) void this.#connect();
    } else if (age >= this.#timeToConnect) this.#lost(this.#client, SILENCE);
    // Commands now fail instead of waiting, but a slow handshake is allowed to finish.
    else if (age === SECOND) this.#goDown(SILENCE);
  }

  get #timeToConnect(): number {
    return 2 * SECOND + ((this.#settings.sentinel?.addresses.length ?? 0) * SENTINEL_TIMEOUT_MS) / TICK_MS;
  }

  #failed(call: PendingCommand, client: Client, error: unknown): void {
    if (!this.#calls.delete(call)) return;
    call.reject(this.#errorOf(error));
    if (endsConnection(error)) this.#lost(client, error);
    else this.#events.refused?.(error);
  }

  #lost(client: Client | undefined, error: unknown): void {
    if (client !== this.#client) return;
    // A failover or a proxy's restart closes a working connection, and a new one is likely to work.
    const reopen = this.#state === "up" && error !== SILENCE && this.#now - this.#since >= SECOND;
    this.#failures++;
    this.#wasReadOnly ||= isReadOnly(error);
    this.#disconnect();
    if (reopen) {
      this.#state = "opening";
      this.#rejectAll(this.#errorOf(error));
      void this.#connect();
    } else this.#goDown(error);
  }

  #goDown(error: unknown): void {
    this.#state = this.#errorOf(error);
    this.#rejectAll(this.#state);
    this.#events.down?.(error);
  }

  #disconnect(): void {
    const client = this.#client;
    this.#client = undefined;
    this.#since = this.#now;
    client?.disconnect();
  }

  #rejectAll(error: StoreError): void {
    for (const call of this.#calls) call.reject(error);
    this.#calls.clear();
  }

  /**
   * The error has no `cause`, because the errors of ioredis contain the command's arguments, which may be secrets.
   */
  #errorOf(error: unknown): StoreError {
    return new StoreError(`${nameOf(this.#settings)}: ${reasonOf(error)}`);
  }
}

import type { Redis as Client } from "ioredis";
import type { Redis as Settings } from "../../config/schema/redis.js";
import { StoreError } from "../port.js";
import { createClient, SENTINEL_PATIENCE_MS } from "./client.js";
import { endsConnection, ignoreRefusal, isReadOnly, nameOf, PROBE, reasonOf } from "./faults.js";

// One timer serves every deadline. Time is counted in its ticks, so a stall of this process is not blamed on Redis.
const TICK_MS = 100;
const SECOND = 1000 / TICK_MS;
const RETRY_AFTER = 3;
const SILENCE = new Error("no answer within a second");

export interface RedisConnectionEvents {
  /** Readies a new connection. If it rejects, the connection is given up. */
  prepare(client: Client): Promise<void>;
  /** `first`: no connection has failed before this one. */
  up(first: boolean): void;
  /** For each failure of an outage. */
  down?(error: unknown): void;
  /** Redis is well, but has refused a command. */
  refused?(error: unknown): void;
}

interface PendingCommand {
  readonly since: number;
  send(client: Client): void;
  reject(error: StoreError): void;
}

/**
 * Keeps one connection to Redis. Calls are sent while it is up, and wait while it is opening, which it is at the
 * start and after a sound connection was closed. While it is down they fail at once.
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
    // Answers come in order, so this one follows those of all calls under way.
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

  /** Where a replica may stand in the master's place, only a write tells. */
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
    // Calls stop waiting, but a slow handshake may go on.
    else if (age === SECOND) this.#goDown(SILENCE);
  }

  get #timeToConnect(): number {
    return 2 * SECOND + ((this.#settings.sentinel?.addresses.length ?? 0) * SENTINEL_PATIENCE_MS) / TICK_MS;
  }

  #failed(call: PendingCommand, client: Client, error: unknown): void {
    if (!this.#calls.delete(call)) return;
    call.reject(this.#errorOf(error));
    if (endsConnection(error)) this.#lost(client, error);
    else this.#events.refused?.(error);
  }

  #lost(client: Client | undefined, error: unknown): void {
    if (client !== this.#client) return;
    // A restart of a proxy or a failover closes a sound connection, and a new one is likely to work.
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

  /** Without a cause, as the errors of ioredis hold the command's arguments. */
  #errorOf(error: unknown): StoreError {
    return new StoreError(`${nameOf(this.#settings)}: ${reasonOf(error)}`);
  }
}

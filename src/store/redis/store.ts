import type { Redis as Client } from "ioredis";
import type { Redis as Settings } from "../../config/schema/redis.js";
import type { Log } from "../../util/log.js";
import type { Count, Purge, Store, Tally, TokenRecord } from "../port.js";
import { count } from "./count.js";
import { endsConnection, nameOf, reasonOf } from "./faults.js";
import { Link } from "./link.js";
import { Purges } from "./purges.js";
import { deleteToken, getToken, listTokens, putToken } from "./tokens.js";

const LOG_REFUSALS_EVERY_MS = 60_000;

async function select(client: Client, database: number): Promise<void> {
  if (database === 0) return;
  await client.select(database).catch((error: unknown) => {
    if (endsConnection(error)) throw error;
    throw new Error(`check redis.database: ${database} cannot be selected: ${reasonOf(error)}`);
  });
}

export class RedisStore implements Store {
  readonly #name: string;
  readonly #log: Log;
  readonly #link: Link;
  readonly #purges: Purges;
  /** What has been logged of the outage under way. */
  #outage: string | undefined;
  #quietUntil = 0;

  constructor(settings: Settings, log: Log) {
    this.#name = nameOf(settings);
    this.#log = log;
    this.#link = new Link(settings, {
      prepare: (client) => select(client, settings.database),
      up: () => this.#up(),
      down: (error) => this.#down(reasonOf(error)),
      refused: (error) => this.#refused(reasonOf(error)),
    });
    this.#purges = new Purges(settings, this.#link, log);
  }

  getToken(token: string): Promise<TokenRecord | undefined> {
    return this.#link.run((client) => getToken(client, token));
  }

  putToken(record: TokenRecord, expiresAt: number | undefined): Promise<void> {
    return this.#link.run((client) => putToken(client, record, expiresAt));
  }

  deleteToken(token: string): Promise<void> {
    return this.#link.run((client) => deleteToken(client, token));
  }

  listTokens(cursor?: string): ReturnType<Store["listTokens"]> {
    return this.#link.run((client) => listTokens(client, cursor));
  }

  count(counts: readonly Count[]): Promise<readonly Tally[]> {
    return this.#link.run((client) => count(client, counts));
  }

  publishPurge(purge: Purge): Promise<void> {
    return this.#purges.publish(purge);
  }

  onPurge(listener: (purge: Purge) => void): void {
    this.#purges.listen(listener);
  }

  listening(): Promise<void> {
    return this.#purges.listening();
  }

  /** Lets the calls under way finish first. */
  async close(): Promise<void> {
    await Promise.all([this.#purges.close(), this.#link.close()]);
  }

  #up(): void {
    if (this.#outage !== undefined) this.#log.info(`${this.#name} is available again`);
    this.#outage = undefined;
    this.#purges.sendUnsent();
  }

  /** One line for an outage, and one more if it turns out that waiting will not end it. */
  #down(reason: string): void {
    const needsOperator = (text: string): boolean => /^check redis\.|certificate/.test(text);
    if (this.#outage !== undefined && (needsOperator(this.#outage) || !needsOperator(reason))) return;
    this.#outage = reason;
    this.#log.error(`${this.#name} is unavailable: ${reason}`);
  }

  #refused(reason: string): void {
    if (performance.now() < this.#quietUntil) return;
    this.#quietUntil = performance.now() + LOG_REFUSALS_EVERY_MS;
    this.#log.error(`${this.#name} refused a command: ${reason}`);
  }
}

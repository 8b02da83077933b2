import { statSync } from "node:fs";
import { join } from "node:path";
import type { DataDir } from "../../util/data-dir.js";
import { type Log, messageOf } from "../../util/log.js";
import { Counters } from "../counters.js";
import { type Count, type Purge, type Store, StoreError, type Tally, type TokenRecord } from "../port.js";
import type { TokenFile } from "./token-file.js";

const FOLDER = "tokens";
const FILE = "data.mdb";
const SWEEP_EVERY_MS = 10_000;

/** Tokens on disk, counters and purges in memory. Until a token is written it creates nothing and loads no LMDB. */
export class EmbeddedStore implements Store {
  readonly #dataDir: DataDir;
  readonly #log: Log;
  readonly #counters = new Counters();
  readonly #listeners: ((purge: Purge) => void)[] = [];
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_EVERY_MS).unref();
  #file: Promise<TokenFile> | undefined;
  #lastFault: string | undefined;
  #closed = false;

  constructor(dataDir: DataDir, log: Log) {
    this.#dataDir = dataDir;
    this.#log = log;
  }

  getToken(token: string): Promise<TokenRecord | undefined> {
    return this.#use((file) => file.get(token));
  }

  async putToken(record: TokenRecord, expiresAt: number | undefined): Promise<void> {
    await this.#use((file) => file.put(record, expiresAt), { create: true });
    this.#lastFault = undefined;
  }

  deleteToken(token: string): Promise<void> {
    return this.#use((file) => file.delete(token));
  }

  async listTokens(cursor?: string): ReturnType<Store["listTokens"]> {
    return (await this.#use((file) => file.list(cursor))) ?? { tokens: [] };
  }

  async count(counts: readonly Count[]): Promise<readonly Tally[]> {
    return this.#counters.count(counts);
  }

  async publishPurge(purge: Purge): Promise<void> {
    for (const listener of this.#listeners) listener(purge);
  }

  onPurge(listener: (purge: Purge) => void): void {
    this.#listeners.push(listener);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    clearInterval(this.#sweeper);
    const file = await this.#file?.catch(() => undefined);
    await file?.close();
  }

  /** Gives undefined while there is no file. */
  async #use<T>(work: (file: TokenFile) => T | Promise<T>, { create = false } = {}): Promise<T | undefined> {
    if (this.#closed) throw new StoreError("the token store is closed");
    try {
      // Looked for each time, as another gateway may have created it since.
      if (!this.#file && !create && !this.#fileExists()) return undefined;
      this.#file ??= this.#open();
      return await work(await this.#file);
    } catch (error) {
      const fault = `the token store failed: ${messageOf(error)}`;
      if (fault !== this.#lastFault) this.#log.error(fault);
      this.#lastFault = fault;
      throw new StoreError(fault, { cause: error });
    }
  }

  #fileExists(): boolean {
    try {
      return statSync(join(this.#dataDir.path, FOLDER, FILE), { throwIfNoEntry: false }) !== undefined;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ENOTDIR") return false;
      throw error;
    }
  }

  async #open(): Promise<TokenFile> {
    try {
      const { TokenFile } = await import("./token-file.js");
      return new TokenFile(this.#dataDir.prepare(FOLDER), FILE);
    } catch (error) {
      this.#file = undefined;
      throw error;
    }
  }

  async #sweep(): Promise<void> {
    // A gateway that uses no tokens leaves the file alone.
    let more = this.#file !== undefined;
    // A failure has been logged, and the next sweep tries again.
    while (more) more = (await this.#use((file) => file.sweep()).catch(() => false)) === true;
  }
}

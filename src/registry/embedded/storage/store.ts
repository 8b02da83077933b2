import { createHash, randomUUID } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import { commit, type Database, openDatabase } from "../../../util/lmdb.js";
import { type Log, messageOf } from "../../../util/log.js";
import { RegistryError } from "../../port.js";
import { claim } from "./database.js";
import type { StoredMeta, TableName } from "./shapes.js";
import { type Change, Table, type TableHooks } from "./table.js";

/** Indexes are reserved on disk this far ahead, so that a check's result can take one without a write. */
const INDEX_RESERVE = 1_000_000;

interface Write {
  /** Changes the tables, and returns what acknowledges that. */
  run(): () => void;
  reject(error: unknown): void;
}

const keyOf = ({ table, id }: Change): string =>
  `${table}/${createHash("sha256").update(id, "utf16le").digest("hex")}`;

/** The tables and the index. Writes run one by one, and all that arrive during a commit share the next. */
export class Store {
  readonly nodeId: string;
  /** Above every index of earlier runs. */
  readonly firstIndex: number;
  readonly #database: Database;
  readonly #release: () => Promise<void>;
  readonly #log: Log;
  readonly #queue: Write[] = [];
  readonly #changes: Change[] = [];
  #index: number;
  #reserved: number;
  #draining: Promise<void> | undefined;
  #closed = false;

  static async open(folder: string, log: Log): Promise<Store> {
    const release = await claim(folder);
    let database: Database | undefined;
    try {
      database = openDatabase(folder, "data.mdb");
      const store = new Store(database, release, log);
      await store.#commit();
      return store;
    } catch (error) {
      await database?.close();
      await release();
      throw error;
    }
  }

  private constructor(database: Database, release: () => Promise<void>, log: Log) {
    this.#database = database;
    this.#release = release;
    this.#log = log;
    const meta = database.get("meta") as StoredMeta | undefined;
    this.nodeId = meta?.nodeId ?? randomUUID();
    this.firstIndex = this.#index = this.#reserved = meta?.index ?? 1;
  }

  table<Row>(name: TableName, hooks: TableHooks<Row>): Table<Row> {
    const range = this.#database.getRange({ start: `${name}/`, end: `${name}/~` });
    const stored = range.map(({ value }) => value as { id: string; row: Row });
    return new Table(name, stored, hooks, (change) => this.#changes.push(change));
  }

  nextIndex(): number {
    // A failure is logged by the commit, and the next index tries again.
    if (this.#reserveIsLow && !this.#draining) this.write(() => {}).catch(() => {});
    return ++this.#index;
  }

  /** If `change` throws or the commit fails, all that it did to the tables is undone. */
  write<T>(change: () => T): Promise<T> {
    if (this.#closed) return Promise.reject(new RegistryError("The registry is shutting down", 503));
    return new Promise((resolve, reject) => {
      const run = (): (() => void) => {
        const result = change();
        return () => resolve(result);
      };
      this.#queue.push({ run, reject });
      this.#draining ??= this.#drain();
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#draining;
    await this.#database.close();
    await this.#release();
  }

  get #reserveIsLow(): boolean {
    return this.#reserved - this.#index < INDEX_RESERVE / 2;
  }

  async #drain(): Promise<void> {
    await nextTurn();
    while (this.#queue.length > 0) await this.#runTogether(this.#queue.splice(0));
    this.#draining = undefined;
  }

  async #runTogether(writes: readonly Write[]): Promise<void> {
    const acknowledgements = writes.flatMap((write) => {
      const start = this.#changes.length;
      try {
        return write.run();
      } catch (error) {
        this.#undoFrom(start);
        write.reject(error);
        return [];
      }
    });
    try {
      if (this.#changes.length > 0 || this.#reserveIsLow) await this.#commit();
    } catch (error) {
      this.#undoFrom(0);
      this.#log.error(messageOf(error));
      for (const write of writes) write.reject(error);
      return;
    }
    for (const change of this.#changes.splice(0)) change.publish();
    for (const acknowledge of acknowledgements) acknowledge();
  }

  #undoFrom(start: number): void {
    for (const change of this.#changes.splice(start).reverse()) change.undo();
  }

  async #commit(): Promise<void> {
    const database = this.#database;
    const meta: StoredMeta = { nodeId: this.nodeId, index: this.#index + INDEX_RESERVE };
    try {
      await commit(database, () => {
        for (const change of this.#changes) {
          if (change.row === undefined) database.removeSync(keyOf(change));
          else database.putSync(keyOf(change), { id: change.id, row: change.row });
        }
        database.putSync("meta", meta);
      });
    } catch (error) {
      throw new RegistryError(
        `The registry cannot write to its data directory: ${messageOf(error)}`,
        500,
        error,
      );
    }
    this.#reserved = meta.index;
  }
}

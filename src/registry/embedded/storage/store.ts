import { createHash, randomUUID } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import { DamagedFile, type DataDir } from "../../../util/data-dir.js";
import { LmdbFile } from "../../../util/lmdb.js";
import { type Log, messageOf } from "../../../util/log.js";
import { RegistryError } from "../../port.js";
import { claim } from "./database.js";
import type { StoredMeta, TableName } from "./shapes.js";
import { type RowChange, Table, type TableHooks } from "./table.js";

/** This many indexes are reserved on disk in advance, so that a check's result can take one without a write. */
const INDEX_RESERVE = 1_000_000;

interface Write {
  /** Changes the tables, and returns a function to call once the change is on disk. */
  run(): () => void;
  reject(error: unknown): void;
}

interface StoredRow {
  readonly id: string;
  readonly row: unknown;
}

/** The open file, and what it held at the start. */
interface OpenRegistryFile {
  readonly file: LmdbFile;
  readonly meta: StoredMeta | undefined;
  readonly rows: Map<string, StoredRow[]>;
}

/** Reads all of the file before anything is written to it, so that a damaged one stays as it is. */
function load(file: LmdbFile): OpenRegistryFile {
  const rows = new Map<string, StoredRow[]>([
    ["kv", []],
    ["service", []],
    ["check", []],
  ]);
  try {
    for (const [name, table] of rows) {
      for (const { value } of file.database.getRange({ start: `${name}/`, end: `${name}/~` }))
        table.push(value as StoredRow);
    }
    return { file, rows, meta: file.database.get("meta") as StoredMeta | undefined };
  } catch (error) {
    // A parser's message would quote the value, which may be a secret.
    throw error instanceof SyntaxError ? file.damaged("a value in it is garbled") : error;
  }
}

const keyOf = ({ table, id }: RowChange): string =>
  `${table}/${createHash("sha256").update(id, "utf16le").digest("hex")}`;

const unavailable = (damage: DamagedFile): RegistryError =>
  new RegistryError(`The registry is unavailable: ${damage.message}; then restart the gateway`, 503, damage);

/**
 * The registry's tables and its index, on disk. Writes run one at a time, and all that arrive during a commit go
 * into the next commit together.
 */
export class RegistryStorage {
  readonly nodeId: string;
  /** Above every index of earlier runs. */
  readonly firstIndex: number;
  /** Set if the file is damaged. The tables are then empty, and every use must be refused with this error. */
  readonly unavailable: RegistryError | undefined;
  readonly #opened: OpenRegistryFile | undefined;
  readonly #release: () => Promise<void>;
  readonly #log: Log;
  readonly #queue: Write[] = [];
  readonly #changes: RowChange[] = [];
  #index: number;
  #reserved: number;
  #draining: Promise<void> | undefined;
  #closed = false;

  /** A damaged file gives a store that is `unavailable`, so that the rest of the gateway can start. */
  static async open(dataDir: DataDir, log: Log): Promise<RegistryStorage> {
    let release: (() => Promise<void>) | undefined;
    let file: LmdbFile | undefined;
    try {
      const folder = dataDir.prepare("registry");
      release = await claim(folder, log);
      file = await LmdbFile.open(folder, "data.mdb");
      const store = new RegistryStorage(load(file), release, log);
      await store.#commit();
      return store;
    } catch (error) {
      await file?.close();
      await release?.();
      if (!(error instanceof DamagedFile)) throw error;
      const refusal = unavailable(error);
      log.error(refusal.message);
      return new RegistryStorage(refusal, async () => {}, log);
    }
  }

  private constructor(source: OpenRegistryFile | RegistryError, release: () => Promise<void>, log: Log) {
    if (source instanceof RegistryError) this.unavailable = source;
    else this.#opened = source;
    this.#release = release;
    this.#log = log;
    const meta = this.#opened?.meta;
    this.nodeId = meta?.nodeId ?? randomUUID();
    this.firstIndex = this.#index = this.#reserved = meta?.index ?? 1;
  }

  /** Once for each name. */
  table<Row>(name: TableName, hooks: TableHooks<Row>): Table<Row> {
    const stored = (this.#opened?.rows.get(name)?.splice(0) ?? []) as { id: string; row: Row }[];
    return new Table(name, stored, hooks, (change) => this.#changes.push(change));
  }

  nextIndex(): number {
    // A failure is logged by the commit, and the next index tries again.
    if (this.#reserveIsLow && !this.#draining) this.write(() => {}).catch(() => {});
    return ++this.#index;
  }

  /** If `change` throws or the commit fails, all that it did to the tables is undone. */
  write<T>(change: () => T): Promise<T> {
    if (this.unavailable) return Promise.reject(this.unavailable);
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
    await this.#opened?.file.close();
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
    if (!this.#opened) throw this.unavailable;
    const { file } = this.#opened;
    const { database } = file;
    const meta: StoredMeta = { nodeId: this.nodeId, index: this.#index + INDEX_RESERVE };
    try {
      await file.check();
      await file.commit(() => {
        for (const change of this.#changes) {
          if (change.row === undefined) database.removeSync(keyOf(change));
          else database.putSync(keyOf(change), { id: change.id, row: change.row });
        }
        database.putSync("meta", meta);
      });
    } catch (error) {
      if (error instanceof DamagedFile) throw unavailable(error);
      throw new RegistryError(
        `The registry cannot write to its data directory: ${messageOf(error)}`,
        500,
        error,
      );
    }
    this.#reserved = meta.index;
  }
}

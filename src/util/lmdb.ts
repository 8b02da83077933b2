import { randomUUID } from "node:crypto";
import {
  closeSync,
  constants,
  openSync,
  rmSync,
  type Stats,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { openAsClass, type RootDatabase, type Transaction } from "lmdb";
import { DamagedFile } from "./data-dir.js";
import { checkPages, FormatError, KNOWN_LAYOUT, readHeader } from "./lmdb-format.js";
import { messageOf } from "./log.js";

export type Database = RootDatabase<unknown, string>;

/** More than a new database and its lock file take. */
const ROOM_BYTES = 48 * 1024;

const statOf = (path: string): Stats | undefined => statSync(path, { throwIfNoEntry: false });
const lockOf = (path: string): string => `${path}-lock`;

/** An LMDB of JSON values, private to the user. It trusts the file: see `LmdbFile`. */
export function openDatabase(folder: string, file: string): Database {
  // With `overlappingSync` off, a commit includes its flush to disk, so a commit that fails leaves nothing behind.
  const options = {
    path: join(folder, file),
    encoding: "json",
    overlappingSync: false,
    eventTurnBatching: false,
    permissionsMode: 0o600,
    isRoot: true,
  } as const;
  const Root = openAsClass(options) as unknown as {
    new (name: null, settings: typeof options): Database;
    prototype: { transactionSync?(work: () => void): void; ensureReadTxn(): void };
  };
  // lmdb's constructor begins a write transaction, which would stop the whole process for as long as another one
  // holds the write lock. A read transaction is all that it needs. The class belongs to this one database.
  const { transactionSync } = Root.prototype;
  Root.prototype.transactionSync = function (work) {
    this.ensureReadTxn();
    work();
  };
  const database = new Root(null, options);
  Root.prototype.transactionSync = transactionSync;
  return database;
}

/**
 * LMDB writes to its lock file through a memory map, where a full disk ends the process with a signal instead of
 * causing an error. So the free space is tested first.
 */
function requireRoom(path: string): void {
  const probe = `${path}.${randomUUID()}`;
  try {
    writeFileSync(probe, Buffer.alloc(ROOM_BYTES), { mode: 0o600 });
  } finally {
    rmSync(probe, { force: true });
  }
}

/** The state of the file when it last passed the check. */
interface VerifiedState {
  readonly stats: Stats;
  readonly transaction: number;
}

/**
 * A database that is checked when it is opened, and again when something other than LMDB has changed its file.
 * Nothing is written to a damaged file. Each failure of a check is a `DamagedFile`.
 */
export class LmdbFile {
  /** Await `check` before each use. */
  readonly database: Database;
  readonly #path: string;
  readonly #fd: number;
  readonly #lock: Stats;
  #seen: VerifiedState;
  #checked: Promise<void>;
  #lastWrite: Promise<unknown> | undefined;
  #writes = 0;
  /** Whether another process commits to the file too. If so, a change that we did not make is no sign of damage. */
  #shared = false;

  /** Creates the file if there is none. */
  static async open(folder: string, name: string): Promise<LmdbFile> {
    const path = join(folder, name);
    let file: LmdbFile | undefined;
    try {
      const stats = statOf(path);
      if (stats && !stats.isFile()) throw new FormatError("it is not a regular file");
      if (stats) checkHeader(path);
      if (statOf(lockOf(path))?.isFile() === false)
        throw new Error(`remove ${lockOf(path)}, which is no file`);
      if (!stats || !statOf(lockOf(path))?.blocks) requireRoom(path);
      file = new LmdbFile(path, openDatabase(folder, name));
      await file.#checked;
      return file;
    } catch (error) {
      await file?.close();
      if (error instanceof FormatError) throw damaged(path, error.message);
      throw new Error(`cannot open ${path}: ${messageOf(error)}`);
    }
  }

  private constructor(path: string, database: Database) {
    this.database = database;
    this.#path = path;
    this.#fd = openSync(path, constants.O_RDONLY);
    this.#lock = statSync(lockOf(path));
    this.#seen = this.#look();
    this.#checked = this.#checkPages();
  }

  /** Costs two calls of `stat` while the file is unchanged. Once it has failed, the file must be opened anew. */
  async check(): Promise<void> {
    try {
      await this.#checked;
      if (this.#hasStrayWrite()) {
        this.#checked = this.#checkPages().catch((error: unknown) =>
          Promise.reject(new FormatError(messageOf(error))),
        );
      }
      await this.#checked;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.#checked = Promise.reject(error);
      this.#checked.catch(() => {});
      throw this.damaged(error.message);
    }
  }

  damaged(reason: string): DamagedFile {
    return damaged(this.#path, reason);
  }

  /** Resolves when all that `change` wrote is on disk. If it rejects, none of it is. */
  commit(change: () => void): Promise<void> {
    const write = this.#commit(change);
    this.#lastWrite = write.catch(() => {});
    return write;
  }

  /** Also ends a `reader` that the caller holds. */
  async close(reader?: Transaction): Promise<void> {
    // lmdb would fail the writes that still wait for their turn.
    await Promise.allSettled([this.#lastWrite, this.#checked]);
    // Closing touches the lock file's memory. It holds no data, and the next opening fills it in anew.
    const lock = statOf(lockOf(this.#path));
    if (lock?.ino === this.#lock.ino && lock.size < this.#lock.size)
      truncateSync(lockOf(this.#path), this.#lock.size);
    reader?.done();
    await this.database.close();
    closeSync(this.#fd);
  }

  async #commit(change: () => void): Promise<void> {
    this.#writes++;
    try {
      await this.database.childTransaction(() => {
        // Checked again, because the wait for the write lock may have been long.
        this.#requireSameFile();
        change();
      });
      await this.database.flushed;
      // If the file was deleted or replaced in the meantime, this write would be lost at the next start.
      this.#requireSameFile();
    } catch (error) {
      if (error instanceof FormatError) throw this.damaged(error.message);
      // lmdb gives the reason in a second promise, which must not be left unhandled.
      const reason = await (error as { commitError?: Promise<never> }).commitError?.catch(messageOf);
      throw new Error(`cannot write to ${this.#path}: ${reason ?? messageOf(error)}`);
    } finally {
      this.#writes--;
      this.#noteOwnWrite();
    }
  }

  #noteOwnWrite(): void {
    try {
      this.#seen = this.#look(this.#requireSameFile());
    } catch {
      // The next check meets the same fault, and reports it.
    }
  }

  #look(stats = statSync(this.#path)): VerifiedState {
    return { stats, transaction: KNOWN_LAYOUT ? readHeader(this.#fd).transaction : 0 };
  }

  #requireSameFile(): Stats {
    const [stats, lock] = [statOf(this.#path), statOf(lockOf(this.#path))];
    if (stats?.ino !== this.#seen.stats.ino) throw new FormatError("it was removed or replaced while in use");
    // LMDB never shortens a file.
    if (stats.size < this.#seen.stats.size)
      throw new FormatError(`it was cut to ${stats.size} bytes while in use`);
    if (lock?.ino === this.#lock.ino && lock.size < this.#lock.size) {
      throw new FormatError("its lock file was cut while in use");
    }
    return stats;
  }

  /** Tells whether the file was written to without a commit. */
  #hasStrayWrite(): boolean {
    const stats = this.#requireSameFile();
    const before = this.#seen;
    if (stats.mtimeMs === before.stats.mtimeMs) return false;
    this.#seen = this.#look(stats);
    const commits = this.#seen.transaction - before.transaction;
    if (commits < 0) throw new FormatError("an earlier copy was written over it while in use");
    if (this.#writes > 0) return false;
    this.#shared ||= commits > 0;
    return !this.#shared;
  }

  async #checkPages(): Promise<void> {
    if (!KNOWN_LAYOUT) return;
    this.database.resetReadTxn();
    const reader = this.database.useReadTransaction();
    try {
      await checkPages(this.#fd, readHeader(this.#fd));
    } finally {
      reader.done();
    }
  }
}

function checkHeader(path: string): void {
  if (!KNOWN_LAYOUT) return;
  const fd = openSync(path, constants.O_RDONLY);
  try {
    readHeader(fd);
  } finally {
    closeSync(fd);
  }
}

const damaged = (path: string, reason: string): DamagedFile =>
  new DamagedFile(
    path,
    reason,
    `restore it from a backup, or move ${dirname(path)} away to begin without its data`,
  );

import { realpathSync, renameSync } from "node:fs";
import { join } from "node:path";
import { DamagedFile } from "../../../util/data-dir.js";
import { LmdbFile } from "../../../util/lmdb.js";
import type { Log } from "../../../util/log.js";

const FILE = "owner.mdb";

/** The folders that this process has locked. LMDB tells processes apart, but not two users within one process. */
const heldHere = new Set<string>();

const inUse = (folder: string, pid: number): Error =>
  new Error(
    `the registry's data in ${folder} is in use by process ${pid}: stop that, or choose another -data-dir`,
  );

/** This file holds no data, and the locks are on its lock file. So if it is damaged, a new one can replace it. */
async function openOwnerFile(folder: string, log: Log): Promise<LmdbFile> {
  try {
    return await LmdbFile.open(folder, FILE);
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
    const [path, aside] = [join(folder, FILE), join(folder, `${FILE}.damaged-${Date.now()}`)];
    renameSync(path, aside);
    log.warn(`${path} was damaged, and has been moved to ${aside}; it holds no data, so nothing is lost`);
    return LmdbFile.open(folder, FILE);
  }
}

/**
 * Locks a folder for this process, and returns a function that unlocks it.
 *
 * Node has no file locks, but LMDB uses them for its list of readers, so the kernel releases the lock however the
 * process ends. The lock is a read transaction on a separate, empty database. On the real database, a reader that
 * stays open would keep freed pages from being reused.
 */
export async function claim(folder: string, log: Log): Promise<() => Promise<void>> {
  const path = realpathSync(folder);
  if (heldHere.has(path)) throw inUse(folder, process.pid);
  heldHere.add(path);
  const file = await openOwnerFile(path, log).catch((error: unknown) => {
    heldHere.delete(path);
    throw error;
  });
  const { database } = file;
  const reader = database.useReadTransaction();
  const release = async (): Promise<void> => {
    await file.close(reader);
    heldHere.delete(path);
  };
  database.readerCheck();
  const readers = [...database.readerList().matchAll(/^\s*(\d+) /gm)].map(([, pid]) => Number(pid));
  const other = readers.find((pid) => pid !== process.pid);
  if (other === undefined) return release;
  await release();
  throw inUse(folder, other);
}

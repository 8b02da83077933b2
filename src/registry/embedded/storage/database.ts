import { realpathSync, renameSync } from "node:fs";
import { join } from "node:path";
import { DamagedFile } from "../../../util/data-dir.js";
import { LmdbFile } from "../../../util/lmdb.js";
import type { Log } from "../../../util/log.js";

const FILE = "owner.mdb";

/** LMDB tells processes apart, but not two users in one. */
const heldHere = new Set<string>();

const inUse = (folder: string, pid: number): Error =>
  new Error(
    `the registry's data in ${folder} is in use by process ${pid}: stop that, or choose another -data-dir`,
  );

/** The file holds nothing, and claims rest on its lock file, so a new one can take the place of a damaged one. */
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
 * Claims a folder, and returns the way to let go of it. Node has no file locks, but LMDB's list of readers rests
 * on them, so the kernel ends a claim however its process ends. The claim is a reader of an empty database: on
 * the real one it would keep freed pages from being used again.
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

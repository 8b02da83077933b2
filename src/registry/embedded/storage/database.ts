import { realpathSync } from "node:fs";
import { openDatabase } from "../../../util/lmdb.js";

/** LMDB tells processes apart, but not two users in one. */
const heldHere = new Set<string>();

const inUse = (folder: string, pid: number): Error =>
  new Error(
    `the registry's data in ${folder} is in use by process ${pid}: stop that, or choose another -data-dir`,
  );

/**
 * Claims a folder, and returns the way to let go of it. Node has no file locks, but LMDB's list of readers rests
 * on them, so the kernel ends a claim however its process ends. The claim is a reader of an empty database: on
 * the real one it would keep freed pages from being used again.
 */
export async function claim(folder: string): Promise<() => Promise<void>> {
  const path = realpathSync(folder);
  if (heldHere.has(path)) throw inUse(folder, process.pid);
  const database = openDatabase(path, "owner.mdb");
  const reader = database.useReadTransaction();
  heldHere.add(path);
  const release = async (): Promise<void> => {
    reader.done();
    await database.close();
    heldHere.delete(path);
  };
  database.readerCheck();
  const readers = [...database.readerList().matchAll(/^\s*(\d+) /gm)].map(([, pid]) => Number(pid));
  const other = readers.find((pid) => pid !== process.pid);
  if (other === undefined) return release;
  await release();
  throw inUse(folder, other);
}

import { join } from "node:path";
import { open, type RootDatabase } from "lmdb";
import { messageOf } from "./log.js";

export type Database = RootDatabase<unknown, string>;

/** An LMDB of JSON values, private to the user. */
export function openDatabase(folder: string, file: string): Database {
  const path = join(folder, file);
  // Without overlapping, a commit includes its flush, and so one that fails leaves nothing behind.
  const options = {
    path,
    encoding: "json",
    overlappingSync: false,
    eventTurnBatching: false,
    permissionsMode: 0o600,
  } as const;
  try {
    return open<unknown, string>(options);
  } catch (error) {
    throw new Error(`cannot open ${path}: ${messageOf(error)}`);
  }
}

/** Resolves when all that `change` wrote is on disk. If it rejects, none of it is. */
export async function commit(database: Database, change: () => void): Promise<void> {
  try {
    await database.childTransaction(change);
    await database.flushed;
  } catch (error) {
    // lmdb gives the reason in a second promise, which must not be left unhandled.
    await (error as { commitError?: Promise<never> }).commitError;
    throw error;
  }
}

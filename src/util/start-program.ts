import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";

const SPAWN_FAULTS: Readonly<Record<string, string>> = {
  ENOENT: "there is no such command",
  EACCES: "it is not executable",
};

export interface StartedProgram {
  readonly pid: number;
  readonly exited: Promise<number>;
}

/** As a shell gives it: 128 plus the number of a signal. */
export const statusAfter = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

export function exitStatusOf(child: ChildProcess): Promise<number> {
  return new Promise((resolve) => {
    child.on("exit", (status, signal) => resolve(signal ? statusAfter(signal) : (status ?? 1)));
  });
}

/** Rejects with the reason if the program could not be started. */
export async function spawned(child: ChildProcess): Promise<void> {
  await once(child, "spawn").catch((error: NodeJS.ErrnoException) => {
    throw new Error(`cannot start "${child.spawnfile}": ${SPAWN_FAULTS[error.code ?? ""] ?? error.message}`);
  });
}

/** Starts a program that shares our standard input, output and error. */
export async function startProgram(
  [file = "", ...args]: readonly string[],
  options: SpawnOptions,
): Promise<StartedProgram> {
  const child = spawn(file, args, { ...options, stdio: "inherit" });
  const exited = exitStatusOf(child);
  await spawned(child);
  return { pid: child.pid as number, exited };
}

import { spawn } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { constants } from "node:os";

/** Sends a signal to a process or, by the negative of its number, to a group. Tells whether anything was there. */
export function send(target: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    return false;
  }
}

export interface GroupMember {
  /** For `send`. */
  readonly target: number;
  ignores(signal: NodeJS.Signals): boolean;
}

function memberOf(group: number, pid: string): GroupMember[] {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "latin1");
    // These start at the third field of proc(5), after the program's name, which may hold anything.
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    if (Number(fields[2]) !== group || fields[0] === "Z") return [];
    const ignored = BigInt(fields[30] ?? 0);
    const ignores = (signal: NodeJS.Signals): boolean =>
      ((ignored >> BigInt(constants.signals[signal] - 1)) & 1n) > 0n;
    return [{ target: Number(pid), ignores }];
  } catch {
    return [];
  }
}

/** The living members. A signal would also find the dead, whom nobody collects in a container without an init. */
export function membersOf(group: number): GroupMember[] {
  if (!send(-group, 0)) return [];
  if (!existsSync("/proc/self/stat")) return [{ target: -group, ignores: () => false }];
  return readdirSync("/proc").flatMap((name) => (/^\d+$/.test(name) ? memberOf(group, name) : []));
}

/**
 * Has the group killed if this process ends without a chance to do so, as by SIGKILL: a shell waits on a pipe, which
 * closes then. Gives the function that calls this off.
 */
export function killWithUs(group: number): () => void {
  const watchdog = spawn("/bin/sh", ["-c", `read -r line || kill -s KILL -- -${group}`], {
    detached: true,
    env: {},
    stdio: ["pipe", "ignore", "ignore"],
  });
  // An image may have no shell, and a program given as a list must still run there.
  watchdog.on("error", () => {}).unref();
  watchdog.stdin?.on("error", () => {});
  return () => void watchdog.stdin?.end("\n");
}

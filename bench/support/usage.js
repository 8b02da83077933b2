import { readFileSync } from "node:fs";

/** Linux counts the times in /proc in hundredths of a second, whatever its own clock rate. */
const MICROSECONDS_PER_TICK = 10_000;

function withDescendants(pid) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [];
  return [pid, ...children.flatMap(withDescendants)];
}

const sumOver = (pid, read) => withDescendants(pid).reduce((sum, each) => sum + read(each), 0);

/** The resident memory of a process and its descendants, in MiB. Pages that they share count for each. */
export const residentMiB = (pid) =>
  sumOver(pid, (each) => /^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${each}/status`, "utf8"))[1] / 1024);

/** The processor time that a process and its descendants have used, in microseconds. */
export function cpuTime(pid) {
  // The fields are counted from the end of the name, which may hold spaces.
  const field = (each, index) =>
    Number(readFileSync(`/proc/${each}/stat`, "utf8").split(") ").at(-1).split(" ")[index]);
  const [user, kernel] = [11, 12].map(
    (index) => sumOver(pid, (each) => field(each, index)) * MICROSECONDS_PER_TICK,
  );
  return { user, kernel };
}

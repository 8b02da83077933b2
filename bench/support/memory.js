import { readFileSync } from "node:fs";

/** The resident memory of a process and its descendants, in MiB. Pages that they share count for each. */
export function residentMiB(pid) {
  const kibibytes = /^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1];
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [];
  return children.reduce((sum, child) => sum + residentMiB(child), kibibytes / 1024);
}

import { lstatSync, realpathSync } from "node:fs";
import { basename, dirname, join, relative, sep } from "node:path";

/** Where a path leads, even if its end is not there yet. A link that leads nowhere is an error. */
function realPathOf(path: string): string {
  if (lstatSync(path, { throwIfNoEntry: false }) || dirname(path) === path) return realpathSync.native(path);
  return join(realPathOf(dirname(path)), basename(path));
}

/** Throws unless the path, with its links followed, lies in the folder. */
export function checkSandbox(folder: string, path: string): void {
  const [first] = relative(realPathOf(folder), realPathOf(path)).split(sep);
  if (first === "..") throw new Error(`${path} is outside the sandbox_path ${folder}`);
}

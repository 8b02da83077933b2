import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./gateway.js";

/** A folder for a handler's files. `record` is a handler whose inputs `runs` gives. */
export function handlerFiles() {
  const dir = tempDir();
  const path = (name: string) => join(dir, name);
  const lines = (name: string) =>
    existsSync(path(name)) ? readFileSync(path(name), "utf8").split("\n").slice(0, -1) : [];
  return {
    path,
    lines,
    record: `cat >> ${path("runs")}`,
    runs: () => lines("runs").map((line) => JSON.parse(line)),
    /** Shell text that waits for a file, or for the end of the test. */
    until: (name: string) => `while [ -d ${dir} ] && [ ! -e ${path(name)} ]; do sleep 0.02; done`,
  };
}

export const decoded = (base64: string | undefined) => base64 && Buffer.from(base64, "base64").toString();

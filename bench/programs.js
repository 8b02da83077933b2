import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

const DEBIAN_PACKAGES = { nginx: "nginx-light", taskset: "util-linux", wrk: "wrk" };

export function findProgram(name) {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

export function requirePrograms(names) {
  if (process.platform !== "linux") throw new Error("it needs Linux, to pin processes and read their memory");
  const missing = [...new Set(names)].filter((name) => !findProgram(name));
  if (missing.length === 0) return;
  const packages = missing.map((name) => DEBIAN_PACKAGES[name]).join(" ");
  throw new Error(`it needs ${missing.join(" and ")}. To install:\n  sudo apt-get install ${packages}`);
}

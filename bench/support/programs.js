import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

const DEBIAN_PACKAGES = {
  caddy: "caddy",
  h2load: "nghttp2-client",
  haproxy: "haproxy",
  openssl: "openssl",
  "redis-server": "redis-server",
  nginx: "nginx-light",
  taskset: "util-linux",
  wrk: "wrk",
};

export function findProgram(name) {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** Says how to install those of the programs that are missing; undefined if none is. */
export function lacking(names) {
  const missing = [...new Set(names)].filter((name) => !findProgram(name));
  if (missing.length === 0) return;
  const packages = missing.map((name) => DEBIAN_PACKAGES[name]).join(" ");
  return `it needs ${missing.join(" and ")}. To install:\n  sudo apt-get install ${packages}`;
}

export function requirePrograms(names) {
  if (process.platform !== "linux") throw new Error("it needs Linux, to pin processes and read their memory");
  const lack = lacking(names);
  if (lack) throw new Error(lack);
}

/** As `lacking`, for packages from npm. */
export function lackingPackages(names) {
  const missing = names.filter((name) => !existsSync(join(import.meta.dirname, "../../node_modules", name)));
  if (missing.length > 0)
    return `it needs ${missing.join(" and ")}. To install:\n  npm install --include=dev`;
}

import { randomUUID } from "node:crypto";
import { lstatSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bytesOf } from "../../registry/model.js";
import type { Registry } from "../../registry/port.js";
import { messageOf } from "../../util/log.js";
import { applicationOf, fileNameOf } from "./file-names.js";
import { applications, complain, say } from "./messages.js";

/** Applications may hold passwords. */
const NEW_FILE_MODE = 0o600;

/** A rename replaces a symbolic link instead of following it. `written` holds the inodes of this export. */
function writeFile(folder: string, fileName: string, bytes: Buffer, written: Set<bigint>): void {
  const file = join(folder, fileName);
  const before = lstatSync(file, { bigint: true, throwIfNoEntry: false });
  if (before && written.has(before.ino)) {
    throw new Error("this file system cannot tell its name from that of another key");
  }
  const draft = join(folder, `.${randomUUID()}.tmp`);
  try {
    const mode = before?.isFile() ? Number(before.mode) & 0o777 : NEW_FILE_MODE;
    writeFileSync(draft, bytes, { flag: "wx", mode });
    renameSync(draft, file);
  } finally {
    rmSync(draft, { force: true });
  }
  written.add(lstatSync(file, { bigint: true }).ino);
}

/** Values are written as they are, valid or not: an export is also a backup. */
export async function exportApplications(
  registry: Registry,
  prefix: string,
  folder: string,
): Promise<number> {
  const { value, filtered } = await registry.keys(prefix);
  // Consul's UI makes a folder as an empty key that ends in a slash.
  const entries = value.filter(({ Key, Value }) => Value || !Key.endsWith("/"));
  if (entries.length === 0) {
    if (filtered) throw new Error(`nothing is visible under ${prefix}; the token may lack key:read there`);
    complain(prefix, "warning", "holds no application");
  } else if (filtered) complain(prefix, "warning", "ACLs may have hidden some keys");

  mkdirSync(folder, { recursive: true });
  const written = new Set<bigint>();
  const names = new Set<string>();
  for (const entry of entries) {
    const name = entry.Key.slice(prefix.length);
    names.add(name);
    try {
      if (name === "") throw new Error("the folder itself has a value, and no name for a file");
      writeFile(folder, fileNameOf(name), bytesOf(entry), written);
    } catch (error) {
      complain(entry.Key, "error", `not exported: ${messageOf(error)}`);
    }
  }
  for (const fileName of readdirSync(folder)) {
    const name = applicationOf(fileName);
    if (name === undefined || names.has(name)) continue;
    complain(join(folder, fileName), "warning", "has no key, and was left as it is");
  }
  say(`exported ${applications(written.size)} to ${folder}`);
  return written.size === entries.length ? 0 : 1;
}

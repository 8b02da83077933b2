import { mkdir, open } from "node:fs/promises";
import { dirname } from "node:path";
import { toBytes } from "../go-template/index.js";
import { messageOf } from "../util/log.js";
import { writeAtomically } from "../util/write-atomically.js";
import { accountId } from "./accounts.js";
import type { SideFile } from "./functions/pass.js";
import { checkSandbox } from "./sandbox.js";

async function write({ path, text, user, group, mode, append }: SideFile): Promise<void> {
  const uid = await accountId("user", user);
  const gid = await accountId("group", group);
  if (!append) {
    await writeAtomically(path, toBytes(text), { mode, uid, gid });
    return;
  }
  await mkdir(dirname(path), { recursive: true, mode: 0o755 });
  const file = await open(path, "a", 0o600);
  try {
    if (!(await file.stat()).isFile()) throw new Error("it is not a regular file");
    // The owner and the mode come first, since the text may be secret.
    if (user || group) await file.chown(uid ?? -1, gid ?? -1);
    await file.chmod(mode);
    await file.appendFile(toBytes(text));
  } finally {
    await file.close();
  }
}

/** Carries out a call of `writeToFile`. */
export async function writeSideFile(file: SideFile, sandboxPath: string | undefined): Promise<void> {
  try {
    // A link may have changed since the render.
    if (sandboxPath) checkSandbox(sandboxPath, file.path);
    await write(file);
  } catch (error) {
    throw new Error(`writeToFile cannot write ${file.path}: ${messageOf(error)}`);
  }
}

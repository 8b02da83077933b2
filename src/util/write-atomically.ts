import { randomBytes } from "node:crypto";
import type { Stats } from "node:fs";
import { mkdir, open, readFile, readlink, realpath, rename, rm, stat } from "node:fs/promises";
import { dirname, isAbsolute, join } from "node:path";

const NEW_FILE_MODE = 0o644;

/** A handler for `catch`, under which the errors with these codes give undefined. */
const unless =
  (...codes: string[]) =>
  (error: NodeJS.ErrnoException): undefined => {
    if (!codes.includes(error.code ?? "")) throw error;
  };

/** Follows links, even to a file that is not there yet. A loop of them fails in `realpath`. */
async function targetOf(path: string): Promise<string> {
  const real = await realpath(path).catch(unless("ENOENT"));
  if (real !== undefined) return real;
  const link = await readlink(path).catch(unless("ENOENT", "EINVAL"));
  if (link === undefined) return path;
  return targetOf(isAbsolute(link) ? link : join(await realpath(dirname(path)), link));
}

async function writeTemporary(path: string, bytes: Uint8Array, old: Stats | undefined): Promise<void> {
  // The temporary file is private until its owner is set, since the content may be secret.
  const temporary = await open(path, "wx", 0o600);
  try {
    await temporary.writeFile(bytes);
    if (old) {
      // Only root may change a file's owner, but a member of the file's group can still keep the group.
      const refused = unless("EPERM", "EINVAL", "ENOTSUP");
      await temporary.chown(-1, old.gid).catch(refused);
      await temporary.chown(old.uid, -1).catch(refused);
    }
    await temporary.chmod(old ? old.mode & 0o7777 : NEW_FILE_MODE);
    await temporary.sync();
  } finally {
    await temporary.close();
  }
}

/**
 * Replaces a file so that a reader sees all of the old bytes or all of the new, and keeps its mode and owner.
 * Gives false, and leaves it alone, if it holds these bytes already.
 */
export async function writeAtomically(path: string, bytes: Uint8Array): Promise<boolean> {
  const old = await stat(path).catch(unless("ENOENT"));
  // A rename would put a file in the place of a device, such as /dev/null.
  if (old && !old.isFile()) throw new Error("it is not a regular file");
  const target = await targetOf(path);
  if (old?.size === bytes.length && (await readFile(target)).equals(bytes)) return false;
  await mkdir(dirname(target), { recursive: true, mode: 0o755 });
  // Hidden and without the file's ending, so that a pattern such as `*.conf` does not match it.
  const temporary = join(dirname(target), `.servicegateway-${randomBytes(8).toString("hex")}.tmp`);
  try {
    await writeTemporary(temporary, bytes, old);
    await rename(temporary, target);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
  return true;
}

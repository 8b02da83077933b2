import { randomBytes } from "node:crypto";
import type { Stats } from "node:fs";
import { chmod, chown, mkdir, open, readFile, readlink, realpath, rename, rm, stat } from "node:fs/promises";
import { dirname, isAbsolute, join } from "node:path";

const NEW_FILE_MODE = 0o644;

export interface WriteOptions {
  /** Each of these three replaces what the old file has. */
  readonly mode?: number | undefined;
  readonly uid?: number | undefined;
  readonly gid?: number | undefined;
  /** With false, a missing folder is an error. */
  readonly createFolders?: boolean | undefined;
  /** Where the old bytes are kept, with their mode and owner. */
  readonly backup?: string | undefined;
}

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

async function writeTemporary(
  path: string,
  bytes: Uint8Array,
  old: Stats | undefined,
  { mode, uid = -1, gid = -1 }: WriteOptions,
): Promise<void> {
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
    if (uid >= 0 || gid >= 0) await temporary.chown(uid, gid);
    await temporary.chmod(mode ?? (old ? old.mode & 0o7777 : NEW_FILE_MODE));
    await temporary.sync();
  } finally {
    await temporary.close();
  }
}

async function replace(
  target: string,
  bytes: Uint8Array,
  old: Stats | undefined,
  options: WriteOptions,
): Promise<void> {
  // Hidden and without the file's ending, so that a pattern such as `*.conf` does not match it.
  const temporary = join(dirname(target), `.servicegateway-${randomBytes(8).toString("hex")}.tmp`);
  try {
    await writeTemporary(temporary, bytes, old, options);
    await rename(temporary, target);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
}

async function adjust(target: string, old: Stats, options: WriteOptions): Promise<void> {
  const { mode, uid = old.uid, gid = old.gid } = options;
  if (uid !== old.uid || gid !== old.gid) await chown(target, uid, gid);
  if (mode !== undefined && mode !== (old.mode & 0o7777)) await chmod(target, mode);
}

/**
 * Replaces a file so that a reader sees all of the old bytes or all of the new, and keeps its mode and owner.
 * Gives false if it holds these bytes already, and then sets only the mode and owner that the options name.
 */
export async function writeAtomically(
  path: string,
  bytes: Uint8Array,
  options: WriteOptions = {},
): Promise<boolean> {
  const old = await stat(path).catch(unless("ENOENT"));
  // A rename would put a file in the place of a device, such as /dev/null.
  if (old && !old.isFile()) throw new Error("it is not a regular file");
  const target = await targetOf(path);
  if (old?.size === bytes.length && (await readFile(target)).equals(bytes)) {
    await adjust(target, old, options);
    return false;
  }
  const folder = dirname(target);
  if (options.createFolders ?? true) await mkdir(folder, { recursive: true, mode: 0o755 });
  else if (!(await stat(folder).catch(unless("ENOENT"))))
    throw new Error(`the folder ${folder} does not exist`);
  if (old && options.backup) await replace(options.backup, await readFile(target), old, {});
  await replace(target, bytes, old, options);
  return true;
}

import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";
import { messageOf } from "./log.js";

/** Raise it, with a tested migration, whenever what is stored changes its shape. */
const FORMAT = 1;
const FORMAT_FILE = "format.json";

/** A file of the data directory that cannot be used as it is. It is left untouched, for the operator to mend. */
export class DamagedFile extends Error {
  constructor(path: string, reason: string, mend: string) {
    super(`${path} is damaged (${reason}): ${mend}`);
  }
}

export function defaultDataDir(env: NodeJS.ProcessEnv = process.env): string {
  const { XDG_STATE_HOME: state } = env;
  return join(state && isAbsolute(state) ? state : join(homedir(), ".local", "state"), "servicegateway");
}

/** Where the gateway keeps its state. It is private to the user, and created only when something is stored. */
export class DataDir {
  readonly path: string;

  constructor(path: string) {
    this.path = resolve(path);
  }

  /** The path of a part that is to be read. Throws if the directory has a format that we do not know. */
  locate(part: string): string {
    this.#checkFormat();
    return join(this.path, part);
  }

  /** The path of a folder that is to be written, which is created if need be. */
  prepare(folder: string): string {
    const formatted = this.#checkFormat();
    const path = join(this.path, folder);
    try {
      mkdirSync(path, { recursive: true, mode: 0o700 });
      if (!formatted) this.#writeFormat();
    } catch (error) {
      throw new Error(`cannot write to the data directory ${this.path} (see -data-dir): ${messageOf(error)}`);
    }
    return path;
  }

  /** Returns whether the directory has a format file, and throws if that names an unknown format. */
  #checkFormat(): boolean {
    const file = join(this.path, FORMAT_FILE);
    let text: string;
    try {
      text = readFileSync(file, "utf8");
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === "ENOENT" || code === "ENOTDIR") return false;
      throw new Error(`cannot read ${file}: ${messageOf(error)}`);
    }
    const format = formatIn(text);
    if (format === FORMAT) return true;
    if (format === undefined) {
      const mend = `restore it, or write {"format":${FORMAT}} into it if no later version has used the directory`;
      throw new DamagedFile(file, "it states no format", mend);
    }
    throw new Error(
      `${file} states the format ${JSON.stringify(format)}, but this version reads ${FORMAT}: upgrade, or choose another -data-dir`,
    );
  }

  /**
   * Writes and then renames, so that the file is never seen half-written, even if several processes start at once or
   * one is killed.
   */
  #writeFormat(): void {
    const file = join(this.path, FORMAT_FILE);
    const temporary = `${file}.${process.pid}`;
    try {
      writeFileSync(temporary, `${JSON.stringify({ format: FORMAT })}\n`, { mode: 0o600, flush: true });
      renameSync(temporary, file);
    } finally {
      rmSync(temporary, { force: true });
    }
  }
}

function formatIn(text: string): unknown {
  try {
    return (JSON.parse(text) as { format?: unknown }).format;
  } catch {
    return undefined;
  }
}

import { createHash } from "node:crypto";
import { readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import type { DataDir } from "../../util/data-dir.js";
import { type Log, messageOf } from "../../util/log.js";
import type { Instance } from "./instances.js";
import type { RawEntry } from "./kv-applications.js";

const FOLDER = "last-good";
const WRITE_EVERY_MS = 1000;

export interface State {
  /** As it was written, so that a later version reads it by its own rules. */
  readonly kv: readonly RawEntry[];
  /** Each service's name and tags. */
  readonly services: readonly (readonly [string, readonly string[]])[];
  /** By `keyOf`. */
  readonly instances: readonly (readonly [string, readonly Instance[]])[];
}

const instance = z.object({
  service: z.string(),
  id: z.string(),
  node: z.string(),
  address: z.string(),
  port: z.int(),
  tags: z.array(z.string()),
  zone: z.string().optional(),
  health: z.enum(["passing", "warning", "critical"]),
  weight: z.number(),
  out: z.string().optional(),
});

const state: z.ZodType<State> = z.object({
  kv: z.array(z.tuple([z.string(), z.string()])),
  services: z.array(z.tuple([z.string(), z.array(z.string())])),
  instances: z.array(z.tuple([z.string(), z.array(instance)])),
});

/** The last good state of one registry and KV base, on disk. Whatever goes wrong with it is only a warning. */
export class StoredState {
  readonly #dataDir: DataDir;
  readonly #file: string;
  readonly #current: () => State;
  readonly #log: Log;
  #changed = false;
  #failing = false;
  #pause: NodeJS.Timeout | undefined;
  #writing: Promise<void> = Promise.resolve();

  constructor(dataDir: DataDir, identity: string, current: () => State, log: Log) {
    this.#dataDir = dataDir;
    this.#file = `${createHash("sha256").update(identity).digest("hex").slice(0, 16)}.json`;
    this.#current = current;
    this.#log = log;
  }

  async read(): Promise<State | undefined> {
    const part = join(FOLDER, this.#file);
    try {
      return state.parse(JSON.parse(await readFile(this.#dataDir.locate(part), "utf8")));
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === "ENOENT" || code === "ENOTDIR") return undefined;
      // A parser's message would quote the file, which may hold passwords.
      const cause =
        error instanceof SyntaxError || error instanceof z.ZodError ? "it is corrupt" : messageOf(error);
      this.#log.warn(`ignoring the last good state in ${join(this.#dataDir.path, part)}: ${cause}`);
      return undefined;
    }
  }

  /** Writes at once after a quiet time, and otherwise when the pause is over. */
  changed(): void {
    this.#changed = true;
    if (this.#pause) return;
    this.#pause = setTimeout(async () => {
      await this.#writing;
      this.#pause = undefined;
      if (this.#changed) this.changed();
    }, WRITE_EVERY_MS).unref();
    void this.flush();
  }

  flush(): Promise<void> {
    if (!this.#changed) return this.#writing;
    this.#changed = false;
    const current = this.#current();
    this.#writing = this.#writing.then(() => this.#write(current));
    return this.#writing;
  }

  async #write(current: State): Promise<void> {
    let draft: string | undefined;
    try {
      const path = join(this.#dataDir.prepare(FOLDER), this.#file);
      draft = `${path}.${process.pid}`;
      await writeFile(draft, JSON.stringify(current), { mode: 0o600, flush: true });
      await rename(draft, path);
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) this.#log.warn(`the last good state is not stored: ${messageOf(error)}`);
      this.#failing = true;
      if (draft) await rm(draft, { force: true }).catch(() => {});
    }
  }
}

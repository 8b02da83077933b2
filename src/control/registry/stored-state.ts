import { createHash } from "node:crypto";
import { readFile, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import type { RegisteredInstance, TaggedServices } from "../../sources/instances.js";
import type { KvPair } from "../../sources/route-source.js";
import type { DataDir } from "../../util/data-dir.js";
import { type Log, messageOf } from "../../util/log.js";

const FOLDER = "last-good";
const WRITE_EVERY_MS = 1000;
const DATE_EVERY_MS = 60_000;

export interface RegistryState {
  /** The values are not parsed, so that a later version of the gateway reads them by its own rules. */
  readonly kv: readonly KvPair[];
  readonly services: TaggedServices;
  /** By `keyOf`. */
  readonly instances: readonly (readonly [string, readonly RegisteredInstance[]])[];
  /**
   * The sidecars in Consul Connect, by `keyOf`, whose tags may define routes. They stand apart so that a version of
   * the gateway without the mesh passes over them.
   */
  readonly sidecars: RegistryState["instances"];
}

interface StateOwner {
  state(): RegistryState;
  /** When the state was last known to be current, in milliseconds since the epoch. */
  currentAt(): number;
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
  unchecked: z.literal(true).optional(),
  nodeDatacenter: z.string().optional(),
});

const sidecar = instance.extend({
  mesh: z.object({
    identity: z.object({
      service: z.string(),
      datacenter: z.string().optional(),
      namespace: z.string().optional(),
      partition: z.string().optional(),
    }),
    port: z.int(),
    tags: z.array(z.string()),
    namesNoInstance: z.boolean(),
  }),
});

const state: z.ZodType<RegistryState> = z.object({
  kv: z.array(z.tuple([z.string(), z.string()])),
  services: z.array(z.tuple([z.string(), z.array(z.string())])),
  instances: z.array(z.tuple([z.string(), z.array(instance)])),
  sidecars: z.array(z.tuple([z.string(), z.array(sidecar)])).default([]),
});

/**
 * The last good state of one registry and KV base, on disk. Whatever goes wrong with it is only a warning.
 * The file's modification time says when the state was last current. While nothing changes, only that time is updated.
 */
export class StoredState {
  readonly #dataDir: DataDir;
  readonly #file: string;
  readonly #owner: StateOwner;
  readonly #dater = setInterval(() => void this.#redate(), DATE_EVERY_MS).unref();
  readonly #log: Log;
  #changed = false;
  #failing = false;
  #pause: NodeJS.Timeout | undefined;
  #writing: Promise<void> = Promise.resolve();

  constructor(dataDir: DataDir, identity: string, owner: StateOwner, log: Log) {
    this.#dataDir = dataDir;
    this.#file = `${createHash("sha256").update(identity).digest("hex").slice(0, 16)}.json`;
    this.#owner = owner;
    this.#log = log;
  }

  async read(): Promise<{ state: RegistryState; currentAt: number } | undefined> {
    const part = join(FOLDER, this.#file);
    try {
      const path = this.#dataDir.locate(part);
      const { mtimeMs } = await stat(path);
      return { state: state.parse(JSON.parse(await readFile(path, "utf8"))), currentAt: mtimeMs };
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
    void this.#flush();
  }

  async close(): Promise<void> {
    clearInterval(this.#dater);
    await Promise.all([this.#flush(), this.#redate()]);
  }

  #flush(): Promise<void> {
    if (!this.#changed) return this.#writing;
    this.#changed = false;
    const current = this.#owner.state();
    const date = new Date(this.#owner.currentAt());
    this.#writing = this.#writing.then(() => this.#write(current, date));
    return this.#writing;
  }

  #redate(): Promise<void> {
    const date = new Date(this.#owner.currentAt());
    this.#writing = this.#writing
      .then(async () => {
        // A file that missed a write is older than the state in memory.
        if (!this.#failing) await utimes(this.#dataDir.locate(join(FOLDER, this.#file)), date, date);
      })
      .catch(() => {});
    return this.#writing;
  }

  async #write(current: RegistryState, date: Date): Promise<void> {
    let draft: string | undefined;
    try {
      const path = join(this.#dataDir.prepare(FOLDER), this.#file);
      draft = `${path}.${process.pid}`;
      await writeFile(draft, JSON.stringify(current), { mode: 0o600, flush: true });
      await utimes(draft, date, date).catch(() => {});
      await rename(draft, path);
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) this.#log.warn(`the last good state is not stored: ${messageOf(error)}`);
      this.#failing = true;
      if (draft) await rm(draft, { force: true }).catch(() => {});
    }
  }
}

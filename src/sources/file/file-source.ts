import { formatProblem } from "../../config/load.js";
import type { Config } from "../../config/schema.js";
import { loadConfigFile } from "../../stages/config.js";
import { type Log, messageOf } from "../../util/log.js";
import { watchFile } from "../../util/watch-file.js";

/** The gateway's flags on which it depends whether a setting has an effect. */
export interface FileFlags {
  readonly consulBase?: string | undefined;
  readonly uiDir?: string | undefined;
}

/** The configuration file, as a source of good versions only. */
export class FileSource {
  /** From the last attempt to load it. */
  problems: readonly string[] = [];
  readonly #path: string;
  readonly #log: Log;
  readonly #use: (config: Config) => Promise<void>;
  readonly #flags: FileFlags | undefined;
  #lastGood: Config | undefined;
  #stopWatching: (() => void) | undefined;
  /** Loads run one after another, so that an older version never overtakes a newer one. */
  #loading: Promise<void> = Promise.resolve();
  #queued = false;

  /** `use` puts a version in force. If it throws, that version counts as bad. */
  constructor(path: string, log: Log, use: (config: Config) => Promise<void>, flags?: FileFlags) {
    this.#flags = flags;
    this.#path = path;
    this.#log = log;
    this.#use = use;
  }

  /** Rejects if the first version is bad. */
  start(): Promise<void> {
    // Watching starts first, so that no change falls between the two.
    this.#stopWatching = watchFile(this.#path, () => this.reload());
    this.#loading = this.#load();
    return this.#loading;
  }

  reload(): void {
    if (this.#queued) return;
    this.#queued = true;
    this.#loading = this.#loading.then(
      () => this.#reload(),
      () => this.stop(),
    );
  }

  stop(): void {
    this.#stopWatching?.();
    this.#stopWatching = undefined;
  }

  async #reload(): Promise<void> {
    this.#queued = false;
    if (!this.#stopWatching) return;
    try {
      await this.#load();
      this.#log.info(`reloaded ${this.#path}`);
    } catch (error) {
      this.#log.error(`${messageOf(error)}; keeping the last good configuration`);
    }
  }

  async #load(): Promise<void> {
    const readsKv = this.#flags && this.#flags.consulBase !== undefined;
    const { config, problems } = loadConfigFile(this.#path, { previous: this.#lastGood, readsKv });
    this.problems = problems.map(formatProblem);
    for (const problem of problems) {
      this.#log[problem.severity === "error" ? "error" : "warn"](formatProblem(problem));
    }
    if (!config) throw new Error(`cannot use ${this.#path}`);
    if (this.#flags?.uiDir && config.authentication?.mode !== "graphical") {
      this.#log.warn(
        '-ui-dir has no effect, since there is no login page unless "authentication.mode" is "graphical"',
      );
    }
    await this.#use(config);
    this.#lastGood = config;
  }
}

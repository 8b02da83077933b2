import { ConfigError, formatProblem } from "../../config/problem.js";
import type { Config, StageSections } from "../../config/schema.js";
import type { ObjectCopy } from "../../config/syntax/object.js";
import { type Log, messageOf } from "../../util/log.js";
import { watchFile } from "../../util/watch-file.js";
import { loadReviewed } from "./load.js";

/** The path of the configuration file, or the content that a program gave in its place. */
export type ConfigInput = string | ObjectCopy;

/** The gateway's flags that decide whether some settings have an effect. */
export interface FileFlags {
  readonly consulBase?: string | undefined;
  readonly dev?: boolean | undefined;
  readonly uiDir?: string | undefined;
  /** What a program has given beside the configuration. */
  readonly supplied?: Partial<StageSections> | undefined;
}

type UseConfig = (config: Config) => Promise<void>;

const nameOf = (input: ConfigInput): string => (typeof input === "string" ? input : "the configuration");

/**
 * The configuration file or object, as a source of good versions only. A file is watched for changes, and
 * so are the files that either names for clients to get.
 */
export class FileSource {
  /** From the last attempt to load it. */
  problems: readonly string[] = [];
  readonly #log: Log;
  readonly #use: UseConfig;
  readonly #flags: FileFlags | undefined;
  #input: ConfigInput;
  #lastGood: Config | undefined;
  #stopWatching: (() => void) | undefined;
  /** By path: the function that stops watching a file that clients get. */
  readonly #servedFiles = new Map<string, () => void>();
  /** Loads run one after another, so that an older version never overtakes a newer one. It never rejects. */
  #loading: Promise<void> = Promise.resolve();
  #queued = false;
  #stopped = false;

  /** `use` puts a version in force. If it throws, that version counts as bad. */
  constructor(input: ConfigInput, log: Log, use: UseConfig, flags?: FileFlags) {
    this.#flags = flags;
    this.#input = input;
    this.#log = log;
    this.#use = use;
  }

  /** Rejects if the first version is bad. */
  start(): Promise<void> {
    return this.#enqueue(() => this.#switchTo(this.#input));
  }

  /** Loads the current input again, in the background. A failure is logged. */
  reload(): void {
    if (this.#queued) return;
    this.#queued = true;
    void this.#enqueue(async () => {
      this.#queued = false;
      if (this.#stopped || !this.#lastGood) return;
      try {
        await this.#load(this.#input);
        this.#log.info(`reloaded ${nameOf(this.#input)}`);
      } catch (error) {
        this.#log.error(`${messageOf(error)}; keeping the last good configuration`);
      }
    });
  }

  /** Loads another input, or else the current one again. If it is bad, this rejects and the current input stays. */
  replace(next: ConfigInput | undefined): Promise<void> {
    return this.#enqueue(async () => {
      if (this.#stopped) throw new Error("the gateway is closed");
      await this.#switchTo(next ?? this.#input);
      this.#log.info(`reloaded ${nameOf(this.#input)}`);
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    this.#watchOnly(new Set());
  }

  /** Resolves when the loads that were asked for so far have ended. */
  settled(): Promise<void> {
    return this.#loading;
  }

  #enqueue(work: () => Promise<void>): Promise<void> {
    const done = this.#loading.then(work);
    this.#loading = done.catch(() => {});
    return done;
  }

  async #switchTo(input: ConfigInput): Promise<void> {
    // Watching starts before the file is read, so that no change is missed.
    const stopWatching = typeof input === "string" ? watchFile(input, () => this.reload()) : undefined;
    try {
      await this.#load(input);
    } catch (error) {
      stopWatching?.();
      throw error;
    }
    this.#stopWatching?.();
    this.#input = input;
    this.#stopWatching = stopWatching;
    if (this.#stopped) this.stop();
  }

  async #load(input: ConfigInput): Promise<void> {
    const readsKv = this.#flags && this.#flags.consulBase !== undefined;
    const named = new Set<string>();
    // A file that is missing is watched too, so that creating it mends the configuration.
    const beforeRead = (path: string): void => {
      named.add(path);
      if (this.#stopped || this.#servedFiles.has(path)) return;
      this.#servedFiles.set(
        path,
        watchFile(path, () => this.reload()),
      );
    };
    const { dev, supplied } = this.#flags ?? {};
    const options = { previous: this.#lastGood, readsKv, dev, supplied, beforeRead };
    const { config, problems } = await loadReviewed(input, options);
    this.problems = problems.map(formatProblem);
    for (const problem of problems) {
      this.#log[problem.severity === "error" ? "error" : "warn"](formatProblem(problem));
    }
    if (!config) throw new ConfigError(`cannot use ${nameOf(input)}`, this.problems);
    if (this.#flags?.uiDir && config.authentication?.mode !== "graphical") {
      this.#log.warn(
        '-ui-dir has no effect, since there is no login page unless "authentication.mode" is "graphical"',
      );
    }
    await this.#use(config).catch((error) => {
      this.problems = [...this.problems, `${nameOf(input)}: error: ${messageOf(error)}`];
      throw error;
    });
    this.#lastGood = config;
    this.#watchOnly(named);
  }

  #watchOnly(paths: ReadonlySet<string>): void {
    for (const [path, stopWatching] of this.#servedFiles) {
      if (paths.has(path)) continue;
      stopWatching();
      this.#servedFiles.delete(path);
    }
  }
}

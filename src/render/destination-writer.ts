import { toBytes } from "../go-template/index.js";
import { Backoff } from "../util/backoff.js";
import { type Log, messageOf } from "../util/log.js";
import { runCommand } from "../util/run-command.js";
import { writeAtomically } from "../util/write-atomically.js";
import { accountId } from "./accounts.js";
import type { SideFile } from "./functions/pass.js";
import { environmentOf, located } from "./launch.js";
import { writeSideFile } from "./side-file.js";
import { type CommandSpec, lineOf, type TemplateSpec } from "./spec.js";

const FIRST_RETRY_MS = 10_000;
const LONGEST_RETRY_MS = 900_000;

export interface WriterOptions {
  readonly dry: boolean;
  readonly templates: readonly TemplateSpec[];
  readonly env: NodeJS.ProcessEnv;
  readonly signal: AbortSignal;
  readonly log: Log;
}

export interface RenderedFile {
  readonly spec: TemplateSpec;
  readonly text: string;
  readonly sideFiles: readonly SideFile[];
}

/** Equal for commands that do the same, which run once in a round. */
const keyOf = ({ line, env }: CommandSpec): string => JSON.stringify([line, env]);

/** Writes the files of a round, and then runs the commands of those that changed. */
export class DestinationWriter {
  readonly #options: WriterOptions;
  /** The commands that still have to run: their file has changed, and they have not succeeded since. */
  readonly #pendingCommands = new Map<string, CommandSpec>();
  /** What a dry run last printed for each template, since it has no files to compare with. */
  readonly #printed = new Map<TemplateSpec, string>();

  readonly #backoff = new Backoff(FIRST_RETRY_MS, LONGEST_RETRY_MS);
  /** When the commands that failed run again, if no change comes first. */
  retryAt = Number.POSITIVE_INFINITY;

  /** It takes over the commands that `earlier` still had to run, if a template still names them. */
  constructor(options: WriterOptions, earlier?: DestinationWriter) {
    this.#options = options;
    if (!earlier) return;
    for (const command of options.templates.flatMap(({ commands }) => commands)) {
      if (earlier.#pendingCommands.has(keyOf(command))) this.#pendingCommands.set(keyOf(command), command);
    }
    if (!this.succeeded) this.retryAt = earlier.retryAt;
  }

  get succeeded(): boolean {
    return this.#pendingCommands.size === 0;
  }

  /** Tells whether a file has changed. Throws if one cannot be written. */
  async deliver(round: readonly RenderedFile[]): Promise<boolean> {
    let changed = false;
    try {
      for (const rendered of round)
        if (!this.#options.signal.aborted && (await this.#write(rendered))) changed = true;
      return changed;
    } finally {
      // The commands run even if a write failed. Otherwise the next start would find the files that were written
      // unchanged, and never run their commands.
      for (const command of [...this.#pendingCommands.values()]) await this.#run(command);
      if (this.succeeded) this.#backoff.reset();
      this.retryAt = this.succeeded ? Number.POSITIVE_INFINITY : performance.now() + this.#backoff.next();
    }
  }

  async #write({ spec, text, sideFiles }: RenderedFile): Promise<boolean> {
    for (const file of sideFiles) {
      if (this.#options.dry) this.#options.log.warn(`${spec.source}: a dry run does not write ${file.path}`);
      else await writeSideFile(file, spec.sandboxPath);
    }
    const { source, destination, commands } = spec;
    const bytes = toBytes(text);
    if (this.#options.dry) {
      if (this.#printed.get(spec) === text) return false;
      this.#printed.set(spec, text);
      process.stdout.write(Buffer.concat([Buffer.from(`> ${destination}\n`), bytes]));
      return false;
    }
    const changed = await writeDestination(spec, bytes).catch((error: unknown) => {
      throw new Error(`cannot write ${destination}: ${messageOf(error)}`);
    });
    if (!changed) return false;
    this.#options.log.info(`rendered ${source} to ${destination}`);
    for (const command of commands) this.#pendingCommands.set(keyOf(command), command);
    return true;
  }

  async #run(command: CommandSpec): Promise<void> {
    const { env, signal, log } = this.#options;
    const { line, timeoutMs, killSignal, killTimeoutMs } = command;
    const name = `"${lineOf(command)}"`;
    log.debug(`running ${name}`);
    const failure = await runCommand(typeof line === "string" ? line : located(line), {
      env: environmentOf(env, command.env),
      timeoutMs,
      killSignal,
      killTimeoutMs,
      signal,
      output: "inherit",
    });
    if (failure === undefined) this.#pendingCommands.delete(keyOf(command));
    else if (signal.aborted) log.warn(`stopping, though the command ${name} has not succeeded`);
    else log.error(`the command ${name} ${failure}`);
  }
}

async function writeDestination(spec: TemplateSpec, bytes: Uint8Array): Promise<boolean> {
  const { destination, mode, createFolders, backup } = spec;
  return writeAtomically(destination, bytes, {
    mode,
    uid: await accountId("user", spec.user),
    gid: await accountId("group", spec.group),
    createFolders,
    backup: backup ? `${destination}.bak` : undefined,
  });
}

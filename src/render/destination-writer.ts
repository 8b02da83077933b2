import { toBytes } from "../go-template/index.js";
import { Backoff } from "../util/backoff.js";
import { type Log, messageOf } from "../util/log.js";
import { runCommand } from "../util/run-command.js";
import { writeAtomically } from "../util/write-atomically.js";
import type { TemplateSpec } from "./template-state.js";

const FIRST_RETRY_MS = 10_000;
const LONGEST_RETRY_MS = 900_000;

export interface WriterOptions {
  readonly dry: boolean;
  /** 0: no limit. */
  readonly commandTimeoutMs: number;
  readonly env: NodeJS.ProcessEnv;
  readonly signal: AbortSignal;
  readonly log: Log;
}

export interface RenderedFile {
  readonly spec: TemplateSpec;
  readonly text: string;
}

/** Writes the files of a round, and then runs the commands of those that changed. */
export class DestinationWriter {
  readonly #options: WriterOptions;
  /** The commands that still have to run: their file has changed, and they have not succeeded since. */
  readonly #pendingCommands = new Set<string>();
  /** What a dry run last printed for each template, since it has no files to compare with. */
  readonly #printed = new Map<TemplateSpec, string>();

  readonly #backoff = new Backoff(FIRST_RETRY_MS, LONGEST_RETRY_MS);
  /** When the commands that failed run again, if no change comes first. */
  retryAt = Number.POSITIVE_INFINITY;

  constructor(options: WriterOptions) {
    this.#options = options;
  }

  get succeeded(): boolean {
    return this.#pendingCommands.size === 0;
  }

  /** Throws if a file cannot be written. */
  async deliver(round: readonly RenderedFile[]): Promise<void> {
    try {
      for (const rendered of round) if (!this.#options.signal.aborted) await this.#write(rendered);
    } finally {
      // The commands run even if a write failed. Otherwise the next start would find the files that were written
      // unchanged, and never run their commands.
      for (const command of [...this.#pendingCommands]) await this.#run(command);
      if (this.succeeded) this.#backoff.reset();
      this.retryAt = this.succeeded ? Number.POSITIVE_INFINITY : performance.now() + this.#backoff.next();
    }
  }

  async #write({ spec, text }: RenderedFile): Promise<void> {
    const { source, destination, commands } = spec;
    const bytes = toBytes(text);
    if (this.#options.dry) {
      if (this.#printed.get(spec) === text) return;
      this.#printed.set(spec, text);
      process.stdout.write(Buffer.concat([Buffer.from(`> ${destination}\n`), bytes]));
      return;
    }
    const changed = await writeAtomically(destination, bytes).catch((error: unknown) => {
      throw new Error(`cannot write ${destination}: ${messageOf(error)}`);
    });
    if (!changed) return;
    this.#options.log.info(`rendered ${source} to ${destination}`);
    for (const command of commands) this.#pendingCommands.add(command);
  }

  async #run(command: string): Promise<void> {
    const { commandTimeoutMs: timeoutMs, env, signal, log } = this.#options;
    log.debug(`running "${command}"`);
    const failure = await runCommand(command, { env, timeoutMs, signal, output: "inherit" });
    if (failure === undefined) this.#pendingCommands.delete(command);
    else if (signal.aborted) log.warn(`stopping, though the command "${command}" has not succeeded`);
    else log.error(`the command "${command}" ${failure}`);
  }
}

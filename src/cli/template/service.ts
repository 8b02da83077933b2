import { rm, writeFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { ConfigError } from "../../config/problem.js";
import { ConsulClient } from "../../registry/consul/client.js";
import type { Supervisor } from "../../render/exec/supervisor.js";
import { type RoundOutcome, Runner } from "../../render/runner.js";
import { createLog, type Log, messageOf } from "../../util/log.js";
import type { TemplateSettings } from "./settings.js";

const STOP_SIGNALS: readonly NodeJS.Signals[] = ["SIGTERM", "SIGINT"];
/** What the program of `-exec` gets from us. The other signals report faults, or control our own process. */
const FORWARDED: readonly NodeJS.Signals[] = [
  "SIGHUP",
  "SIGQUIT",
  "SIGUSR1",
  "SIGUSR2",
  "SIGWINCH",
  "SIGALRM",
  "SIGCONT",
  "SIGTTIN",
  "SIGTTOU",
];
/** A program of our own in the background gets these from the terminal, at each try to use it. */
const JOB_CONTROL: readonly NodeJS.Signals[] = ["SIGTTIN", "SIGTTOU"];

function logAt(level: string): Log {
  const log = createLog({ debug: level === "debug" || level === "trace" });
  if (level === "err") return { ...log, info() {}, warn() {} };
  return level === "warn" ? { ...log, info() {} } : log;
}

/** What lasts for as long as one configuration does. */
interface TemplateSetup {
  readonly settings: TemplateSettings;
  readonly registry: ConsulClient;
}

const setupOf = (settings: TemplateSettings): TemplateSetup => ({
  settings,
  registry: new ConsulClient(settings.consul),
});

/** The running command: its signals, a runner for each configuration in turn, and the program of `-exec`. */
export class TemplateService {
  readonly #reread: () => Promise<TemplateSettings>;
  readonly #log: Log;
  readonly #stop = new AbortController();
  readonly #handled = new Set<NodeJS.Signals>();
  #setup: TemplateSetup;
  /** Takes over when the round under way has ended. */
  #next: TemplateSetup | undefined;
  #runner: Runner | undefined;
  #supervisor: Supervisor | undefined;
  #stoppedBy: NodeJS.Signals | undefined;
  #pidFile: string | undefined;
  #reloads: Promise<void> = Promise.resolve();
  #wake = (): void => {};

  constructor(settings: TemplateSettings, reread: () => Promise<TemplateSettings>) {
    this.#reread = reread;
    this.#log = logAt(settings.logLevel);
    for (const warning of settings.warnings) this.#log.warn(warning);
    this.#setup = setupOf(settings);
    this.#stop.signal.addEventListener("abort", () => this.#wake());
  }

  /** Gives the exit status. */
  async run(): Promise<number> {
    try {
      const succeeded = await this.#serve().catch(async (error: unknown) => {
        await this.#supervisor?.close();
        throw error;
      });
      const byKillSignal = this.#stoppedBy === this.#setup.settings.killSignal;
      const child = await this.#supervisor?.close(byKillSignal ? undefined : this.#stoppedBy);
      if (!succeeded) return 1;
      return child && (child.byItself || !byKillSignal) ? child.status : 0;
    } finally {
      await this.#setup.registry.close();
      await this.#writePid(undefined);
    }
  }

  async #serve(): Promise<boolean> {
    const { signal } = this.#stop;
    for (;;) {
      const { settings, registry } = this.#setup;
      await this.#prepare(settings);
      const onRound = (outcome: RoundOutcome): void => this.#supervisor?.update(settings, outcome);
      // With `once`, the program starts only when all commands have succeeded too.
      const options = { ...settings, signal, log: this.#log, onRound: settings.once ? undefined : onRound };
      this.#runner = new Runner(registry, options, this.#runner);
      if (!this.#next && !(await this.#runner.run())) return false;
      if (!signal.aborted && !this.#next && settings.exec) {
        onRound({ complete: true, changed: true });
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
      if (signal.aborted || !this.#next) return true;
      [this.#setup, this.#next] = [this.#next, undefined];
      Object.assign(this.#log, logAt(this.#setup.settings.logLevel));
      await registry.close();
    }
  }

  async #prepare({ exec, reloadSignal, killSignal, pidFile }: TemplateSettings): Promise<void> {
    const forwarded = FORWARDED.filter((signal) => !(process.stderr.isTTY && JOB_CONTROL.includes(signal)));
    // `stopSignal` exits at once on a second signal, which would leave a command or a temporary file behind.
    for (const signal of [
      ...STOP_SIGNALS,
      reloadSignal || "SIGHUP",
      killSignal || "SIGINT",
      ...(exec ? forwarded : []),
    ]) {
      if (!this.#handled.has(signal)) process.on(signal, () => this.#onSignal(signal));
      this.#handled.add(signal);
    }
    if (exec && !this.#supervisor) {
      const { Supervisor } = await import("../../render/exec/supervisor.js");
      this.#supervisor = new Supervisor(this.#log, () => this.#stop.abort());
    }
    await this.#writePid(pidFile);
  }

  #onSignal(signal: NodeJS.Signals): void {
    const { reloadSignal, killSignal } = this.#setup.settings;
    // SIGINT is the program's own once it is no longer the kill signal, but SIGTERM always means the end.
    const stops = signal === "SIGTERM" || (signal === "SIGINT" && !this.#supervisor?.isRunning);
    if (signal === reloadSignal && signal !== killSignal)
      this.#reloads = this.#reloads.then(() => this.#reload());
    else if (signal === killSignal || stops) {
      this.#stoppedBy ??= signal;
      this.#stop.abort();
    } else this.#supervisor?.forward(signal);
  }

  async #reload(): Promise<void> {
    const current = this.#next ?? this.#setup;
    try {
      const settings = await this.#reread();
      if (!isDeepStrictEqual(settings, current.settings)) {
        this.#next = setupOf(settings);
        this.#log.info("the configuration has changed");
        for (const warning of settings.warnings) this.#log.warn(warning);
        this.#runner?.finish();
        this.#wake();
        return;
      }
      current.registry.reloadTls();
    } catch (error) {
      if (error instanceof ConfigError) for (const problem of error.problems) this.#log.error(problem);
      this.#log.error(`${messageOf(error)}; keeping the files that were read before`);
    }
    this.#runner?.reload();
  }

  async #writePid(file: string | undefined): Promise<void> {
    if (file === this.#pidFile) return;
    if (this.#pidFile) await rm(this.#pidFile, { force: true });
    this.#pidFile = undefined;
    if (!file) return;
    await writeFile(file, String(process.pid)).catch((error: unknown) => {
      throw new Error(`cannot write the -pid-file: ${messageOf(error)}`);
    });
    this.#pidFile = file;
  }
}

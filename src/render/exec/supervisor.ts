import { isDeepStrictEqual } from "node:util";
import { pause } from "../../util/backoff.js";
import type { Log } from "../../util/log.js";
import { statusAfter } from "../../util/start-program.js";
import type { RoundOutcome } from "../runner.js";
import { type ChildSpec, lineOf } from "../spec.js";
import { ExecChild } from "./child.js";

/** consul-template's default. */
const KILL_SIGNAL = "SIGINT";

export interface SupervisorSettings {
  /** Absent: nothing is to run. */
  readonly exec: ChildSpec | undefined;
  readonly env: NodeJS.ProcessEnv;
}

/** Starts the program of `-exec` when its files are there, and reloads or restarts it when they change. */
export class Supervisor {
  readonly #log: Log;
  readonly #onEnd: () => void;
  readonly #closing = new AbortController();
  #settings: SupervisorSettings = { exec: undefined, env: {} };
  #child: ExecChild | undefined;
  #timeout: NodeJS.Timeout | undefined;
  /** A file has changed since the program was started or last told. */
  #outdated = false;
  /** One step at a time, so that two runs of the program never overlap. */
  #steps: Promise<void> = Promise.resolve();
  #failure: unknown;
  #status: number | undefined;

  /** `onEnd` is called when the program has ended by itself, timed out, or could not be started. */
  constructor(log: Log, onEnd: () => void) {
    this.#log = log;
    this.#onEnd = onEnd;
  }

  get isRunning(): boolean {
    return this.#child !== undefined;
  }

  update(settings: SupervisorSettings, { complete, changed }: RoundOutcome): void {
    this.#outdated ||= changed;
    // New settings wait for the templates that came with them.
    if (complete) this.#settings = settings;
    this.#queueStep();
  }

  forward(signal: NodeJS.Signals): void {
    const spec = this.#child?.spec;
    // A reload from outside waits for the splay too, and those that come meanwhile are part of it.
    if (spec?.reloadSignal === signal && spec.splayMs > 0) {
      this.#outdated = true;
      this.#queueStep();
    } else this.#child?.signal(signal);
  }

  /**
   * Stops the program with its kill signal or, if none is set, with `asked`. Gives its exit status, which is 0 if it
   * died of that signal, and whether it had ended by itself.
   */
  async close(asked?: NodeJS.Signals): Promise<{ status: number; byItself: boolean }> {
    this.#closing.abort();
    await this.#steps;
    const byItself = this.#status !== undefined;
    const status = await this.#stop(asked);
    if (this.#failure) throw this.#failure;
    return { status: this.#status ?? status, byItself };
  }

  #queueStep(): void {
    this.#steps = this.#steps.then(() => this.#step()).catch((error: unknown) => this.#fail(error));
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.#end();
  }

  #end(): void {
    this.#closing.abort();
    this.#onEnd();
  }

  async #step(): Promise<void> {
    const { signal } = this.#closing;
    const child = this.#child;
    if (signal.aborted) return;
    if (child) {
      const isCurrent = (): boolean => isDeepStrictEqual(child.spec, this.#settings.exec);
      const { splayMs, reloadSignal } = child.spec;
      if (isCurrent() && (!this.#outdated || reloadSignal === "")) return;
      if (splayMs > 0) await pause(Math.random() * splayMs, signal);
      if (signal.aborted) return;
      if (reloadSignal === "" && isCurrent()) return;
      if (reloadSignal && isCurrent()) {
        this.#outdated = false;
        this.#log.info(`sending ${reloadSignal} to "${lineOf(child.spec)}"`);
        child.signal(reloadSignal);
        return;
      }
      await this.#stop();
    }
    const { exec, env } = this.#settings;
    if (exec && !signal.aborted) await this.#start(exec, env);
  }

  async #start(spec: ChildSpec, env: NodeJS.ProcessEnv): Promise<void> {
    const name = `"${lineOf(spec)}"`;
    this.#outdated = false;
    this.#log.info(`starting ${name}`);
    const child = await ExecChild.start(spec, env);
    this.#child = child;
    const { timeoutMs } = spec;
    if (timeoutMs) {
      const expire = (): void => this.#fail(new Error(`${name} timed out after ${timeoutMs / 1000}s`));
      this.#timeout = setTimeout(expire, timeoutMs);
    }
    void child.exited.then((status) => {
      if (this.#child !== child) return;
      this.#log[status === 0 ? "info" : "error"](`${name} exited with status ${status}`);
      this.#status = status;
      this.#end();
    });
  }

  async #stop(asked: NodeJS.Signals = KILL_SIGNAL): Promise<number> {
    const child = this.#child;
    if (!child) return 0;
    this.#child = undefined;
    clearTimeout(this.#timeout);
    const signal = child.spec.killSignal ?? asked;
    if (await child.stop(signal))
      this.#log.warn(`"${lineOf(child.spec)}" did not end in time, and was killed`);
    const status = await child.exited;
    return status === statusAfter(signal) ? 0 : status;
  }
}

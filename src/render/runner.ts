import { setImmediate as nextTurn } from "node:timers/promises";
import type { Registry } from "../registry/port.js";
import { DependencyWatcher, type DependencyWatcherOptions } from "./dependency-watcher.js";
import { DestinationWriter, type RenderedFile, type WriterOptions } from "./destination-writer.js";
import { TemplateState } from "./template-state.js";

/** How long the first round waits for the data of all templates, so that a command they share runs once. */
const FIRST_ROUND_MS = 2000;
/** Waiting always sets a timer, which keeps the process alive when only files are watched. */
const LONGEST_IDLE_MS = 3_600_000;

export interface RoundOutcome {
  /** Whether each template has been rendered. */
  readonly complete: boolean;
  /** Whether the round has changed a file. */
  readonly changed: boolean;
}

export interface RunnerOptions extends DependencyWatcherOptions, WriterOptions {
  /** Called after a round's commands. */
  readonly onRound?: ((outcome: RoundOutcome) => void) | undefined;
}

/** Keeps files in step with the registry, in rounds: render what is stale, write, run the commands. */
export class Runner {
  readonly #options: RunnerOptions;
  readonly #dependencies: DependencyWatcher;
  readonly #writer: DestinationWriter;
  #outputs: readonly TemplateState[] = [];
  #mustLoad = true;
  #finishing = false;
  #gatherUntil = 0;
  #failure: Error | undefined;
  #wake = (): void => {};

  /** `earlier` is the runner of the configuration before this one. */
  constructor(registry: Registry, options: RunnerOptions, earlier?: Runner) {
    this.#options = options;
    this.#writer = new DestinationWriter(options, earlier ? earlier.#writer : undefined);
    const onChange = (id: string): void => {
      for (const output of this.#outputs) output.stale ||= output.uses.has(id);
      this.#wake();
    };
    const onGiveUp = (error: Error): void => {
      this.#failure ??= error;
      this.#wake();
    };
    this.#dependencies = new DependencyWatcher(
      registry,
      { onChange, onGiveUp, onRefusal: () => this.#wake() },
      options,
    );
  }

  /** Reads the templates again, after the round under way. */
  reload(): void {
    this.#mustLoad = true;
    this.#wake();
  }

  /** Ends `run` after the round under way. */
  finish(): void {
    this.#finishing = true;
    this.#wake();
  }

  /**
   * Runs until the signal aborts or, with `once`, until all files are written. With `once`, it returns false if a
   * command or a template has failed.
   */
  async run(): Promise<boolean> {
    const { signal, once } = this.#options;
    const wake = (): void => this.#wake();
    signal.addEventListener("abort", wake);
    let faultless = true;
    try {
      while (!signal.aborted && !this.#finishing) {
        if (this.#failure) throw this.#failure;
        if (this.#mustLoad) await this.#load();
        this.#render();
        for (const { lacks } of this.#outputs) this.#failure ??= lacks && this.#dependencies.refusalOf(lacks);
        const round = this.#takeDue();
        if (round.length > 0 || this.#writer.retryAt <= performance.now()) await this.#deliver(round);
        else if (this.#outputs.some(({ fault }) => !(once && fault))) await this.#idle();
        if (once) {
          faultless &&= this.#outputs.every(({ fault }) => !fault);
          this.#outputs = this.#outputs.filter(({ taken, fault }) => taken === undefined && !fault);
        }
        if (this.#outputs.length === 0) return signal.aborted || (faultless && this.#writer.succeeded);
      }
      return true;
    } finally {
      signal.removeEventListener("abort", wake);
      this.#dependencies.close();
    }
  }

  async #deliver(round: readonly RenderedFile[]): Promise<void> {
    const changed = await this.#writer.deliver(round);
    const complete = this.#outputs.every(({ taken }) => taken !== undefined);
    if (!this.#options.signal.aborted) this.#options.onRound?.({ complete, changed });
  }

  async #load(): Promise<void> {
    this.#mustLoad = false;
    const outputs: TemplateState[] = [];
    for (const spec of this.#options.templates) outputs.push(await TemplateState.load(spec));
    this.#outputs = outputs;
    this.#gatherUntil = performance.now() + FIRST_ROUND_MS;
  }

  #render(): void {
    const { log } = this.#options;
    const stale = this.#outputs.filter((output) => output.stale);
    for (const output of stale) output.render(this.#dependencies.lookup, log);
    if (stale.length > 0) this.#dependencies.want(new Map(this.#outputs.flatMap(({ uses }) => [...uses])));
    if (!this.#dependencies.loading) this.#gatherUntil = 0;
  }

  #takeDue(): RenderedFile[] {
    const now = performance.now();
    if (now < this.#gatherUntil) return [];
    return this.#outputs.flatMap((output) => output.take(now) ?? []);
  }

  async #idle(): Promise<void> {
    if (this.#mustLoad || this.#finishing || this.#failure || this.#options.signal.aborted) return;
    const dueAt = Math.max(
      this.#gatherUntil,
      Math.min(this.#writer.retryAt, ...this.#outputs.map((output) => output.dueAt)),
    );
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
      timer = setTimeout(resolve, Math.max(1, Math.min(dueAt - performance.now(), LONGEST_IDLE_MS)));
    });
    clearTimeout(timer);
    // Answers that arrive together make one round.
    await nextTurn();
  }
}

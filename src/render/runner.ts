import { setImmediate as nextTurn } from "node:timers/promises";
import type { Registry } from "../registry/port.js";
import { DependencyWatcher, type DependencyWatcherOptions } from "./dependency-watcher.js";
import { DestinationWriter, type RenderedFile, type WriterOptions } from "./destination-writer.js";
import { type TemplateSpec, TemplateState, type Wait } from "./template-state.js";

/** How long the first round waits for the data of all templates, so that a command they share runs once. */
const FIRST_ROUND_MS = 2000;
/** Waiting always sets a timer, which keeps the process alive when only files are watched. */
const LONGEST_IDLE_MS = 3_600_000;

export interface RunnerOptions extends DependencyWatcherOptions, WriterOptions {
  readonly templates: readonly TemplateSpec[];
  readonly wait: Wait | undefined;
}

/** Keeps files in step with the registry, in rounds: render what is stale, write, run the commands. */
export class Runner {
  readonly #options: RunnerOptions;
  readonly #dependencies: DependencyWatcher;
  readonly #writer: DestinationWriter;
  #outputs: readonly TemplateState[] = [];
  #mustLoad = true;
  #gatherUntil = 0;
  #failure: Error | undefined;
  #wake = (): void => {};

  constructor(registry: Registry, options: RunnerOptions) {
    this.#options = options;
    this.#writer = new DestinationWriter(options);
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
    options.signal.addEventListener("abort", () => this.#wake(), { once: true });
  }

  /** Reads the templates again, after the round under way. */
  reload(): void {
    this.#mustLoad = true;
    this.#wake();
  }

  /**
   * Runs until the signal aborts or, with `once`, until all files are written. With `once`, it returns false if a
   * command has failed.
   */
  async run(): Promise<boolean> {
    const { signal, once } = this.#options;
    try {
      while (!signal.aborted) {
        if (this.#failure) throw this.#failure;
        if (this.#mustLoad) await this.#load();
        this.#render();
        for (const { lacks } of this.#outputs) this.#failure ??= lacks && this.#dependencies.refusalOf(lacks);
        const round = this.#takeDue();
        if (round.length > 0 || this.#writer.retryAt <= performance.now()) await this.#writer.deliver(round);
        else await this.#idle();
        if (once) this.#outputs = this.#outputs.filter(({ taken }) => taken === undefined);
        if (this.#outputs.length === 0) return signal.aborted || this.#writer.succeeded;
      }
      return true;
    } finally {
      this.#dependencies.close();
    }
  }

  async #load(): Promise<void> {
    this.#mustLoad = false;
    const outputs: TemplateState[] = [];
    for (const spec of this.#options.templates) outputs.push(await TemplateState.load(spec));
    this.#outputs = outputs;
    this.#gatherUntil = performance.now() + FIRST_ROUND_MS;
  }

  #render(): void {
    const { wait, log } = this.#options;
    const stale = this.#outputs.filter((output) => output.stale);
    for (const output of stale) output.render(this.#dependencies.lookup, wait, log);
    if (stale.length > 0) this.#dependencies.want(new Map(this.#outputs.flatMap(({ uses }) => [...uses])));
    if (!this.#dependencies.loading) this.#gatherUntil = 0;
  }

  #takeDue(): RenderedFile[] {
    const now = performance.now();
    if (now < this.#gatherUntil) return [];
    return this.#outputs.flatMap((output) => {
      const text = output.take(now);
      return text === undefined ? [] : [{ spec: output.spec, text }];
    });
  }

  async #idle(): Promise<void> {
    if (this.#mustLoad || this.#failure || this.#options.signal.aborted) return;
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

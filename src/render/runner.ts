import { setImmediate as nextTurn } from "node:timers/promises";
import type { Registry } from "../registry/port.js";
import { Delivery, type DeliveryOptions, type Rendered } from "./delivery.js";
import { Output, type TemplateSpec, type Wait } from "./output.js";
import { type SourceOptions, Sources } from "./sources.js";

/** How long the first round waits for the data of all templates, so that a command they share runs once. */
const FIRST_ROUND_MS = 2000;
/** Idling has a timer, which keeps the process alive when only files are watched. */
const LONGEST_IDLE_MS = 3_600_000;

export interface RunnerOptions extends SourceOptions, DeliveryOptions {
  readonly templates: readonly TemplateSpec[];
  readonly wait: Wait | undefined;
}

/** Keeps files in step with the registry, in rounds: render what is stale, write, run the commands. */
export class Runner {
  readonly #options: RunnerOptions;
  readonly #sources: Sources;
  readonly #delivery: Delivery;
  #outputs: readonly Output[] = [];
  #mustLoad = true;
  #gatherUntil = 0;
  #failure: Error | undefined;
  #wake = (): void => {};

  constructor(registry: Registry, options: RunnerOptions) {
    this.#options = options;
    this.#delivery = new Delivery(options);
    const onChange = (id: string): void => {
      for (const output of this.#outputs) output.stale ||= output.uses.has(id);
      this.#wake();
    };
    const onGiveUp = (error: Error): void => {
      this.#failure ??= error;
      this.#wake();
    };
    this.#sources = new Sources(registry, { onChange, onGiveUp, onRefusal: () => this.#wake() }, options);
    options.signal.addEventListener("abort", () => this.#wake(), { once: true });
  }

  /** Reads the templates again, after the round under way. */
  reload(): void {
    this.#mustLoad = true;
    this.#wake();
  }

  /** Ends on the signal, or with `once` when all is written. Gives false if it ends so with a failed command. */
  async run(): Promise<boolean> {
    const { signal, once } = this.#options;
    try {
      while (!signal.aborted) {
        if (this.#failure) throw this.#failure;
        if (this.#mustLoad) await this.#load();
        this.#render();
        for (const { lacks } of this.#outputs) this.#failure ??= lacks && this.#sources.refusalOf(lacks);
        const round = this.#takeDue();
        if (round.length > 0 || this.#delivery.retryAt <= performance.now())
          await this.#delivery.deliver(round);
        else await this.#idle();
        if (once) this.#outputs = this.#outputs.filter(({ taken }) => taken === undefined);
        if (this.#outputs.length === 0) return signal.aborted || this.#delivery.succeeded;
      }
      return true;
    } finally {
      this.#sources.close();
    }
  }

  async #load(): Promise<void> {
    this.#mustLoad = false;
    const outputs: Output[] = [];
    for (const spec of this.#options.templates) outputs.push(await Output.load(spec));
    this.#outputs = outputs;
    this.#gatherUntil = performance.now() + FIRST_ROUND_MS;
  }

  #render(): void {
    const { wait, log } = this.#options;
    const stale = this.#outputs.filter((output) => output.stale);
    for (const output of stale) output.render(this.#sources.lookup, wait, log);
    if (stale.length > 0) this.#sources.want(new Map(this.#outputs.flatMap(({ uses }) => [...uses])));
    if (!this.#sources.loading) this.#gatherUntil = 0;
  }

  #takeDue(): Rendered[] {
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
      Math.min(this.#delivery.retryAt, ...this.#outputs.map((output) => output.dueAt)),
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

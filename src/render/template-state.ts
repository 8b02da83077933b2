import { readFile } from "node:fs/promises";
import { fromBytes } from "../go-template/index.js";
import { type Log, messageOf } from "../util/log.js";
import { type Dependency, type DependencyLookup, idOf } from "./dependency.js";
import { type CompiledTemplate, compile } from "./render.js";

export interface TemplateSpec {
  readonly source: string;
  /** Empty only in a dry run. */
  readonly destination: string;
  readonly commands: readonly string[];
}

export interface Wait {
  readonly minMs: number;
  readonly maxMs: number;
}

/** One template: what it depends on, and the text that is to be written. */
export class TemplateState {
  readonly spec: TemplateSpec;
  /** Something that it uses has changed since it was rendered. */
  stale = true;
  /** The text that was last taken. */
  taken: string | undefined;
  /** By ID. */
  uses: ReadonlyMap<string, Dependency> = new Map();
  /** The first dependency that it is waiting for. The names of later ones may have been built from missing data. */
  lacks: Dependency | undefined;
  readonly #template: CompiledTemplate;
  #lastComplete: ReadonlyMap<string, Dependency> = new Map();
  /** The missing keys that have already been logged. */
  #absent: ReadonlySet<string> = new Set();
  #pending: { readonly text: string; readonly since: number; readonly dueAt: number } | undefined;

  static async load(spec: TemplateSpec): Promise<TemplateState> {
    const bytes = await readFile(spec.source).catch((error: unknown) => {
      throw new Error(`cannot read the template ${spec.source}: ${messageOf(error)}`);
    });
    return new TemplateState(spec, compile(spec.source, fromBytes(bytes)));
  }

  constructor(spec: TemplateSpec, template: CompiledTemplate) {
    this.spec = spec;
    this.#template = template;
  }

  /** When there is text to take, by `performance.now()`. */
  get dueAt(): number {
    return this.#pending?.dueAt ?? Infinity;
  }

  /** Throws a `TemplateError`. */
  render(lookup: DependencyLookup, wait: Wait | undefined, log: Log): void {
    this.stale = false;
    const { text, used, waitingFor } = this.#template.render(lookup);
    const uses = new Map(used.map((dependency) => [idOf(dependency), dependency]));
    if (text !== undefined) this.#lastComplete = uses;
    // A render with missing data may skip dependencies that it will need again, so the earlier ones are kept.
    this.uses = new Map([...this.#lastComplete, ...uses]);
    this.lacks = uses.get(waitingFor[0] ?? "");
    const absent = waitingFor.filter((id) => lookup(uses.get(id) as Dependency));
    for (const id of absent) {
      if (!this.#absent.has(id)) log.warn(`${this.spec.source}: waiting for ${id}, which does not exist`);
    }
    this.#absent = new Set(absent);

    if (text === undefined || text === this.#pending?.text) {
      if (absent.length > 0) this.#pending = undefined;
      return;
    }
    const now = performance.now();
    const since = this.#pending?.since ?? now;
    const waits = wait && this.taken !== undefined && text !== this.taken;
    this.#pending = { text, since, dueAt: waits ? Math.min(now + wait.minMs, since + wait.maxMs) : now };
  }

  /** Gives the text to write, if it is due. */
  take(now: number): string | undefined {
    if (!this.#pending || this.#pending.dueAt > now) return undefined;
    this.taken = this.#pending.text;
    this.#pending = undefined;
    return this.taken;
  }
}

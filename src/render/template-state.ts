import { readFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { fromBytes, TemplateError } from "../go-template/index.js";
import { type Log, messageOf } from "../util/log.js";
import { type Dependency, type DependencyLookup, idOf } from "./dependency.js";
import type { RenderedFile } from "./destination-writer.js";
import type { SideFile } from "./functions/pass.js";
import { type CompiledTemplate, compile, familiesFor, type RenderResult } from "./render.js";
import type { TemplateSpec } from "./spec.js";

/** Throws if the template cannot be read or parsed. */
export async function compileSpec(spec: TemplateSpec): Promise<CompiledTemplate> {
  const { source, contents } = spec;
  if (contents !== undefined) return compile(source, contents, spec, await familiesFor(contents));
  const bytes = await readFile(source).catch((error: unknown) => {
    throw new Error(`cannot read the template ${source}: ${messageOf(error)}`);
  });
  const text = fromBytes(bytes);
  return compile(source, text, spec, await familiesFor(text));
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
  /** Why its last render failed, where that does not end the run. */
  fault: string | undefined;
  readonly #template: CompiledTemplate;
  #lastComplete: ReadonlyMap<string, Dependency> = new Map();
  /** The missing keys that have already been logged. */
  #absent: ReadonlySet<string> = new Set();
  #takenSideFiles: readonly SideFile[] = [];
  #pending:
    | {
        readonly text: string;
        readonly sideFiles: readonly SideFile[];
        readonly since: number;
        readonly dueAt: number;
      }
    | undefined;

  static async load(spec: TemplateSpec): Promise<TemplateState> {
    const template = await compileSpec(spec).catch((error: unknown): CompiledTemplate => {
      if (spec.errorFatal || !(error instanceof TemplateError)) throw error;
      return {
        render() {
          throw error;
        },
      };
    });
    return new TemplateState(spec, template);
  }

  constructor(spec: TemplateSpec, template: CompiledTemplate) {
    this.spec = spec;
    this.#template = template;
  }

  /** When there is text to take, by `performance.now()`. */
  get dueAt(): number {
    return this.#pending?.dueAt ?? Infinity;
  }

  /** Throws a `TemplateError`, if errors are fatal. */
  render(lookup: DependencyLookup, log: Log): void {
    this.stale = false;
    const { wait } = this.spec;
    const { text, sideFiles, used, waitingFor } = this.#attempt(lookup, log);
    const uses = new Map(used.map((dependency) => [idOf(dependency), dependency]));
    if (text !== undefined) this.#lastComplete = uses;
    // A render with missing data may skip dependencies that it will need again, so the earlier ones are kept.
    this.uses = new Map([...this.#lastComplete, ...uses]);
    this.lacks = uses.get(waitingFor[0] ?? "");
    const absent = waitingFor.filter((id) => lookup(uses.get(id) as Dependency));
    for (const id of absent) {
      if (this.spec.errorOnFailedLookup && uses.get(id)?.kind === "key")
        throw new Error(`${this.spec.source}: ${id} does not exist`);
      if (!this.#absent.has(id)) log.warn(`${this.spec.source}: waiting for ${id}, which does not exist`);
    }
    this.#absent = new Set(absent);

    if (
      text === undefined ||
      (text === this.#pending?.text && isDeepStrictEqual(sideFiles, this.#pending.sideFiles))
    ) {
      if (absent.length > 0 || this.fault) this.#pending = undefined;
      return;
    }
    const now = performance.now();
    const since = this.#pending?.since ?? now;
    const differs = text !== this.taken || !isDeepStrictEqual(sideFiles, this.#takenSideFiles);
    const waits = wait && this.taken !== undefined && differs;
    this.#pending = {
      text,
      sideFiles,
      since,
      dueAt: waits ? Math.min(now + wait.minMs, since + wait.maxMs) : now,
    };
  }

  #attempt(lookup: DependencyLookup, log: Log): RenderResult {
    // A render that fails still depends on what it has read, since a change there may mend it.
    const used: Dependency[] = [];
    try {
      const result = this.#template.render((dependency) => {
        used.push(dependency);
        return lookup(dependency);
      });
      this.fault = undefined;
      return result;
    } catch (error) {
      if (this.spec.errorFatal || !(error instanceof TemplateError)) throw error;
      if (this.fault !== error.message) log.error(`${error.message}; its file stays as it is`);
      this.fault = error.message;
      return { text: undefined, sideFiles: [], used, waitingFor: [] };
    }
  }

  /** Gives the text to write, if it is due. */
  take(now: number): RenderedFile | undefined {
    if (!this.#pending || this.#pending.dueAt > now) return undefined;
    const { text, sideFiles } = this.#pending;
    // The same calls are not made twice in a row, or each render would append the same text again.
    const repeated = isDeepStrictEqual(sideFiles, this.#takenSideFiles);
    this.taken = text;
    this.#takenSideFiles = sideFiles;
    this.#pending = undefined;
    return { spec: this.spec, text, sideFiles: repeated ? [] : sideFiles };
  }
}

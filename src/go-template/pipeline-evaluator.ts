import { and, checkArity, invoke, or } from "./calls.js";
import { CHARACTERS_PER_STEP, MAX_SECONDS, MAX_STEPS } from "./limits.js";
import type { RenderOptions } from "./options.js";
import type { VariableScope } from "./scope.js";
import type { SourceText } from "./source.js";
import type { Operand, PipeNode, Term } from "./tree.js";
import {
  type Caller,
  isList,
  isTrue,
  Missing,
  methodsOf,
  own,
  Struct,
  type TemplateFunction,
  typeName,
  type Value,
} from "./value.js";

/** `undefined` is Go's "no value". Its fields have no value either, whereas a field of nil is an error. */
export type PipelineResult = Value | undefined;

/** The arguments of a command: those written after it, then the value piped into it. */
interface Arguments {
  readonly written: readonly Operand[];
  readonly piped: Value | undefined;
}

const STEPS_BETWEEN_CHECKS = 256;
const NO_ARGUMENTS: Arguments = { written: [], piped: undefined };

function count({ written, piped }: Arguments): number {
  return written.length + (piped === undefined ? 0 : 1);
}

function weight(value: Value): number {
  return typeof value === "string" ? value.length / CHARACTERS_PER_STEP : 0;
}

/** Computes the values of pipelines, and counts the work of a render. */
export abstract class PipelineEvaluator implements Caller {
  #steps = 0;
  #nextCheck = STEPS_BETWEEN_CHECKS;
  readonly #deadline = performance.now() + MAX_SECONDS * 1000;

  constructor(
    protected readonly source: SourceText,
    protected readonly options: RenderOptions,
    protected scope: VariableScope<PipelineResult>,
  ) {}

  abstract execute(name: string, dot: Value): string;

  protected spend(steps: number, offset: number): void {
    this.#steps += steps;
    if (this.#steps < this.#nextCheck) return;
    this.#nextCheck = this.#steps + STEPS_BETWEEN_CHECKS;
    if (performance.now() > this.#deadline) {
      throw this.source.error(offset, `rendering takes more than ${MAX_SECONDS} seconds`);
    }
    if (this.#steps > MAX_STEPS)
      throw this.source.error(offset, `rendering takes more than ${MAX_STEPS} steps`);
  }

  protected variable(name: string, offset: number): { value: PipelineResult } {
    const variable = this.scope.find(name);
    if (!variable) throw this.source.error(offset, `undefined variable "${name}"`);
    return variable;
  }

  protected evaluate(pipeline: PipeNode, dot: PipelineResult): PipelineResult {
    let piped: Value | undefined;
    for (const { head, args } of pipeline.commands) {
      if (head.term.kind === "literal" && head.term.value === null) {
        throw this.source.error(head.term.offset, "nil is not a command");
      }
      const given = args.length === 0 && piped === undefined ? NO_ARGUMENTS : { written: args, piped };
      piped = this.#operand(head, dot, given) ?? null;
    }
    const value = piped ?? undefined;
    for (const name of pipeline.variables) {
      if (pipeline.assigns) this.variable(name, pipeline.offset).value = value;
      else this.scope.declare(name, value);
    }
    return value;
  }

  /** The arguments go to the last field, or to the term when there is none. */
  #operand({ term, fields }: Operand, dot: PipelineResult, args: Arguments): PipelineResult {
    let left = fields.length;
    this.spend(1 + left, term.offset);
    let value = this.#term(term, dot, left === 0 ? args : NO_ARGUMENTS);
    for (const name of fields) {
      value = this.#field(value, name, term.offset, dot, --left === 0 ? args : NO_ARGUMENTS);
    }
    return value;
  }

  #term(term: Term, dot: PipelineResult, args: Arguments): PipelineResult {
    if (term.kind === "function") return this.#call(term.name, term.target, term.offset, dot, args);
    if (args !== NO_ARGUMENTS) throw this.source.error(term.offset, "can't give argument to non-function");
    switch (term.kind) {
      case "dot":
        return dot;
      case "literal":
        return term.value;
      case "variable":
        return this.variable(term.name, term.offset).value;
      case "group":
        return this.evaluate(term.pipeline, dot);
    }
  }

  #field(
    receiver: PipelineResult,
    name: string,
    offset: number,
    dot: PipelineResult,
    args: Arguments,
  ): PipelineResult {
    if (receiver === undefined) return undefined;
    const method = own(methodsOf(receiver), name);
    if (method) return this.#call(name, method, offset, dot, args);
    let value: PipelineResult;
    if (receiver instanceof Struct) {
      value = receiver.field(name);
    } else if (receiver instanceof Map) {
      value = receiver.get(name);
    }
    if (value === undefined && !(receiver instanceof Map)) {
      if (receiver instanceof Missing) throw this.source.error(offset, receiver.reason);
      throw this.source.error(offset, `can't evaluate field ${name} in type ${typeName(receiver)}`);
    }
    if (args !== NO_ARGUMENTS) throw this.source.error(offset, `${name} is not a method but has arguments`);
    if (value !== undefined || !(receiver instanceof Map)) return value;
    try {
      return this.options.onMissingKey?.(name, receiver) ?? undefined;
    } catch (error) {
      throw this.source.wrap(offset, error);
    }
  }

  #call(name: string, target: TemplateFunction, offset: number, dot: PipelineResult, args: Arguments): Value {
    try {
      checkArity(target, count(args));
      const values: Value[] = [];
      for (const operand of args.written) {
        const value = this.#operand(operand, dot, NO_ARGUMENTS) ?? null;
        if (target === and ? !isTrue(value) : target === or && isTrue(value)) return value;
        values.push(value);
      }
      if (args.piped !== undefined) values.push(args.piped);
      for (const value of values) this.spend(weight(value), offset);
      const result = invoke(target, values, this);
      this.spend(isList(result) ? result.length / CHARACTERS_PER_STEP : weight(result), offset);
      return result;
    } catch (error) {
      throw this.source.wrap(offset, error, `error calling ${name}: `);
    }
  }
}

import { sortedEntries, wellFormed } from "./bytes.js";
import { display } from "./format/print.js";
import { checkLength, MAX_DEPTH } from "./limits.js";
import type { OutputOrigin, RenderOptions } from "./options.js";
import { PipelineEvaluator, type PipelineResult } from "./pipeline-evaluator.js";
import { VariableScope } from "./scope.js";
import type { NodeList, Program, TemplateNode } from "./tree.js";
import { isList, isTrue, Missing, typeName, type Value } from "./value.js";

/** A `break` or `continue` that has not yet reached its loop. */
type Jump = "break" | "continue" | undefined;
type NodeOf<Kind> = TemplateNode & { readonly kind: Kind };

const DEPTH_OF_EXECUTE = 4;

export function render(program: Program, data: Value, options: RenderOptions): string {
  const evaluator = new Evaluator(program, options);
  evaluator.run(program.source.name, data ?? undefined, 0);
  return options.keepBytes ? evaluator.output : wellFormed(evaluator.output);
}

class Evaluator extends PipelineEvaluator {
  output = "";
  #depth = 0;
  readonly #program: Program;

  constructor(program: Program, options: RenderOptions) {
    super(program.source, options, new VariableScope<PipelineResult>(undefined));
    this.#program = program;
  }

  run(name: string, dot: PipelineResult, offset: number): void {
    const body = this.#program.templates.get(name);
    if (!body) throw this.source.error(offset, `template ${JSON.stringify(name)} not defined`);
    const { scope } = this;
    this.scope = new VariableScope(dot);
    this.#body(body, dot, offset);
    this.scope = scope;
  }

  execute(name: string, dot: Value): string {
    if (!this.#program.templates.has(name)) throw new Error(`template ${JSON.stringify(name)} not defined`);
    // A call through a function takes several times the stack of a `template` action.
    this.#depth += DEPTH_OF_EXECUTE;
    const outer = this.output;
    this.output = "";
    this.run(name, dot ?? undefined, 0);
    const inner = this.output;
    this.output = outer;
    this.#depth -= DEPTH_OF_EXECUTE;
    return inner;
  }

  #body(body: NodeList, dot: PipelineResult, offset: number): Jump {
    if (++this.#depth > MAX_DEPTH) {
      throw this.source.error(offset, `templates and blocks recurse more than ${MAX_DEPTH} deep`);
    }
    this.spend(1, offset);
    const mark = this.scope.mark();
    let jump: Jump;
    for (const node of body) {
      jump = this.#node(node, dot);
      if (jump) break;
    }
    this.scope.release(mark);
    this.#depth--;
    return jump;
  }

  #node(node: TemplateNode, dot: PipelineResult): Jump {
    this.spend(1, node.offset);
    switch (node.kind) {
      case "text":
        this.#write(node.text, "text", node.offset);
        return undefined;
      case "action": {
        const value = this.evaluate(node.pipeline, dot);
        if (node.pipeline.variables.length === 0) this.#write(value ?? null, "action", node.offset);
        return undefined;
      }
      case "template":
        this.run(node.name, node.pipeline && this.evaluate(node.pipeline, dot), node.offset);
        return undefined;
      case "if":
      case "with":
      case "range": {
        const mark = this.scope.mark();
        const jump = node.kind === "range" ? this.#range(node, dot) : this.#conditional(node, dot);
        this.scope.release(mark);
        return jump;
      }
      default:
        return node.kind;
    }
  }

  #conditional(node: NodeOf<"if" | "with">, dot: PipelineResult): Jump {
    for (const { pipeline, body } of node.branches) {
      const value = this.evaluate(pipeline, dot);
      if (isTrue(value ?? null)) return this.#body(body, node.kind === "with" ? value : dot, node.offset);
    }
    return this.#body(node.otherwise, dot, node.offset);
  }

  #range(node: NodeOf<"range">, dot: PipelineResult): Jump {
    const { offset, variables } = node.pipeline;
    const entries = this.#entries(this.evaluate(node.pipeline, dot), variables.length, offset);
    const [element, index] = variables.map((name) => this.variable(name, offset)).reverse();
    let empty = true;
    for (const [key, value] of entries) {
      empty = false;
      if (index) index.value = typeof key === "number" ? BigInt(key) : key;
      if (element) element.value = value;
      if (this.#body(node.body, value, node.offset) === "break") break;
    }
    // In Go, a break in the else part ends this range, while a continue there goes to the enclosing one.
    return empty && this.#body(node.otherwise, dot, node.offset) === "continue" ? "continue" : undefined;
  }

  #entries(value: PipelineResult, variables: number, offset: number): Iterable<[number | string, Value]> {
    if (value === undefined || value instanceof Missing) return [];
    if (isList(value)) return value.entries();
    if (value instanceof Map) {
      this.spend(value.size, offset);
      return sortedEntries(value);
    }
    if (typeof value !== "bigint")
      throw this.source.error(offset, `range can't iterate over ${typeName(value)}`);
    if (variables > 1) throw this.source.error(offset, "range over an int takes at most one variable");
    return upTo(value);
  }

  #write(value: Value, kind: OutputOrigin["kind"], offset: number): void {
    const { onOutput } = this.options;
    try {
      const text = display(value);
      const piece = onOutput ? onOutput(text, { kind, ...this.source.locate(offset) }) : text;
      this.output = checkLength(this.output + piece);
    } catch (error) {
      throw this.source.wrap(offset, error);
    }
  }
}

function* upTo(end: bigint): Iterable<[number, Value]> {
  for (let at = 0; at < end; at++) yield [at, BigInt(at)];
}

import { parseString } from "./literals.js";
import { PipelineParser } from "./pipeline-parser.js";
import { VariableScope } from "./scope.js";
import type { SourceText } from "./source.js";
import type { Branch, NodeList, Program, TemplateNode } from "./tree.js";
import type { TemplateFunction } from "./value.js";

/** The nodes of a block, and the keyword that ended it. The rest of that keyword's action has not been read yet. */
interface ParsedBlock {
  readonly body: NodeList;
  readonly closer: "end" | "else" | "end of file";
  readonly offset: number;
}

export function parse(source: SourceText, functions: ReadonlyMap<string, TemplateFunction>): Program {
  return new TemplateParser(source, functions).program();
}

function isBlank(body: NodeList): boolean {
  return body.every((node) => node.kind === "text" && node.text.trim() === "");
}

class TemplateParser extends PipelineParser {
  readonly #templates = new Map<string, NodeList>();
  readonly #filled = new Set<string>();
  #loops = 0;

  program(): Program {
    const { body, closer, offset } = this.#section(true);
    if (closer !== "end of file") throw this.source.error(offset, `unexpected {{${closer}}}`);
    this.#register(this.source.name, body, 0);
    return { source: this.source, templates: this.#templates };
  }

  #section(outermost = false): ParsedBlock {
    const body: TemplateNode[] = [];
    for (;;) {
      const { kind, text, offset } = this.next();
      if (kind === "end of file") return { body, closer: kind, offset };
      if (kind === "text") body.push({ kind, text, offset });
      else if (this.#accept("end")) return { body, closer: "end", offset };
      else if (this.#accept("else")) return { body, closer: "else", offset };
      else if (!this.#accept("define")) body.push(this.nested(offset, () => this.#action(offset)));
      else if (outermost) this.#define(offset);
      else throw this.source.error(offset, "{{define}} is allowed only at the top level");
    }
  }

  #accept(keyword: string): boolean {
    const { kind, text } = this.peek();
    if (kind !== "word" || text !== keyword) return false;
    this.next();
    return true;
  }

  #action(offset: number): TemplateNode {
    if (this.#accept("if")) return this.#conditional("if", offset);
    if (this.#accept("with")) return this.#conditional("with", offset);
    if (this.#accept("range")) return this.#range(offset);
    if (this.#accept("break")) return this.#jump("break", offset);
    if (this.#accept("continue")) return this.#jump("continue", offset);
    if (this.#accept("template")) return this.#template(offset);
    if (this.#accept("block")) return this.#block(offset);
    return { kind: "action", offset, pipeline: this.pipeline("command") };
  }

  #conditional(kind: "if" | "with", offset: number): TemplateNode {
    const mark = this.scope.mark();
    const branches: Branch[] = [];
    let section: ParsedBlock;
    do {
      const pipeline = this.pipeline(kind);
      section = this.#section();
      branches.push({ pipeline, body: section.body });
    } while (section.closer === "else" && this.#accept(kind));
    const otherwise = this.#otherwise(section, kind, offset);
    this.scope.release(mark);
    return { kind, offset, branches, otherwise };
  }

  #range(offset: number): TemplateNode {
    const mark = this.scope.mark();
    const pipeline = this.pipeline("range");
    this.#loops++;
    const section = this.#section();
    this.#loops--;
    const otherwise = this.#otherwise(section, "range", offset);
    this.scope.release(mark);
    return { kind: "range", offset, pipeline, body: section.body, otherwise };
  }

  /** Reads the `else` part, if `previous` ended in one, and the `end`. */
  #otherwise(previous: ParsedBlock, keyword: string, offset: number): NodeList {
    if (previous.closer !== "else") {
      this.#end(previous, keyword, offset);
      return [];
    }
    this.expect("}}", `the else of ${keyword}`);
    return this.#end(this.#section(), keyword, offset);
  }

  #end(section: ParsedBlock, keyword: string, offset: number): NodeList {
    if (section.closer === "end of file") throw this.source.error(offset, `{{${keyword}}} has no {{end}}`);
    if (section.closer === "else")
      throw this.source.error(section.offset, "expected {{end}}, found {{else}}");
    this.expect("}}", "end");
    return section.body;
  }

  #jump(kind: "break" | "continue", offset: number): TemplateNode {
    this.expect("}}", kind);
    if (this.#loops === 0) throw this.source.error(offset, `{{${kind}}} outside {{range}}`);
    return { kind, offset };
  }

  #template(offset: number): TemplateNode {
    const name = this.#name("template");
    const pipeline = this.peek().kind === "}}" ? undefined : this.pipeline("template");
    if (!pipeline) this.next();
    return { kind: "template", offset, name, pipeline };
  }

  #block(offset: number): TemplateNode {
    const name = this.#name("block");
    const pipeline = this.pipeline("block");
    this.#definition(name, "block", offset);
    return { kind: "template", offset, name, pipeline };
  }

  #define(offset: number): void {
    const name = this.#name("define");
    this.expect("}}", "define");
    this.#definition(name, "define", offset);
  }

  #name(keyword: string): string {
    return this.literal(this.expect("string", `${keyword}, which needs a quoted name`), parseString);
  }

  /** A definition sees neither the variables nor the loops around it. */
  #definition(name: string, keyword: string, offset: number): void {
    const { scope } = this;
    const loops = this.#loops;
    this.scope = new VariableScope(null);
    this.#loops = 0;
    this.#register(name, this.#end(this.#section(), keyword, offset), offset);
    this.scope = scope;
    this.#loops = loops;
  }

  /** A blank definition never replaces another of the same name, and is itself replaced by any other. */
  #register(name: string, body: NodeList, offset: number): void {
    if (!this.#filled.has(name)) {
      this.#templates.set(name, body);
      if (!isBlank(body)) this.#filled.add(name);
    } else if (!isBlank(body)) {
      throw this.source.error(offset, `multiple definition of template ${JSON.stringify(name)}`);
    }
  }
}

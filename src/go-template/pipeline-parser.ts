import { Lexer, type Token, type TokenKind } from "./lexer.js";
import { MAX_NESTING } from "./limits.js";
import { parseCharacter, parseNumber, parseString } from "./literals.js";
import { VariableScope } from "./scope.js";
import type { SourceText } from "./source.js";
import type { CommandNode, Operand, PipeNode, Term } from "./tree.js";
import type { TemplateFunction, Value } from "./value.js";

const CONSTANTS = new Map<string, Value>([
  ["true", true],
  ["false", false],
  ["nil", null],
]);

function isConstant({ term, fields }: Operand): boolean {
  return term.kind === "literal" || (term.kind === "dot" && fields.length === 0);
}

/** Parses what stands inside an action. */
export class PipelineParser {
  protected scope = new VariableScope(null);
  readonly #lexer: Lexer;
  readonly #ahead: Token[] = [];
  #nesting = 0;
  readonly #functions: ReadonlyMap<string, TemplateFunction>;

  constructor(
    protected readonly source: SourceText,
    functions: ReadonlyMap<string, TemplateFunction>,
  ) {
    this.#functions = functions;
    this.#lexer = new Lexer(source);
  }

  protected peek(distance = 0): Token {
    this.#ahead[distance] ??= this.#lexer.next();
    return this.#ahead[distance];
  }

  protected next(): Token {
    return this.#ahead.shift() ?? this.#lexer.next();
  }

  protected expect(kind: TokenKind, context: string): Token {
    const token = this.next();
    if (token.kind !== kind) throw this.#unexpected(token, context);
    return token;
  }

  protected nested<T>(offset: number, parse: () => T): T {
    if (++this.#nesting > MAX_NESTING)
      throw this.source.error(offset, `nested more than ${MAX_NESTING} deep`);
    const result = parse();
    this.#nesting--;
    return result;
  }

  protected literal<T>(token: Token, parse: (text: string) => T): T {
    try {
      return parse(token.text);
    } catch (error) {
      throw this.source.wrap(token.offset, error);
    }
  }

  protected pipeline(context: string, end: "}}" | ")" = "}}"): PipeNode {
    const { offset } = this.peek();
    const { variables, assigns } = this.#declarations(context);
    const commands: CommandNode[] = [];
    while (this.peek().kind !== end) {
      const command = this.#command(context, end);
      if (commands.length > 0 && isConstant(command.head)) {
        const reason = `non executable command in pipeline stage ${commands.length + 1}`;
        throw this.source.error(command.head.term.offset, reason);
      }
      commands.push(command);
      if (this.peek().kind === "|") this.next();
    }
    if (commands.length === 0) throw this.source.error(offset, `missing value for ${context}`);
    this.next();
    return { offset, variables, assigns, commands };
  }

  #declarations(context: string): Pick<PipeNode, "variables" | "assigns"> {
    if (this.peek().kind !== "variable" || ![":=", "=", ","].includes(this.peek(1).kind)) {
      return { variables: [], assigns: false };
    }
    const variables = [this.next().text];
    if (context === "range" && this.peek().kind === ",") {
      this.next();
      variables.push(this.expect("variable", context).text);
    }
    const operator = this.next();
    if (operator.kind === ",")
      throw this.source.error(operator.offset, `too many declarations in ${context}`);
    if (operator.kind !== ":=" && operator.kind !== "=") throw this.#unexpected(operator, context);
    for (const name of variables) this.scope.declare(name, null);
    return { variables, assigns: operator.kind === "=" };
  }

  #command(context: string, end: TokenKind): CommandNode {
    const head = this.#operand(context);
    const args: Operand[] = [];
    for (let token = this.peek(); token.kind !== "|" && token.kind !== end; token = this.peek()) {
      if (token.kind === "}}") throw this.source.error(token.offset, "unclosed left paren");
      if (!token.spaced) throw this.#unexpected(token, "operand");
      args.push(this.#operand(context));
    }
    return { head, args };
  }

  #operand(context: string): Operand {
    const token = this.next();
    const operand = {
      term: this.#term(token, context),
      fields: token.kind === "field" ? [token.text.slice(1)] : [],
    };
    while (this.peek().kind === "field" && !this.peek().spaced) {
      if (isConstant(operand))
        throw this.source.error(this.peek().offset, `unexpected . after ${token.text}`);
      operand.fields.push(this.next().text.slice(1));
    }
    return operand;
  }

  #term(token: Token, context: string): Term {
    const { offset, text: name } = token;
    switch (token.kind) {
      case ".":
      case "field":
        return { kind: "dot", offset };
      case "number":
        return { kind: "literal", offset, value: this.literal(token, parseNumber) };
      case "string":
        return { kind: "literal", offset, value: this.literal(token, parseString) };
      case "character":
        return { kind: "literal", offset, value: this.literal(token, parseCharacter) };
      case "variable":
        if (!this.scope.find(name)) throw this.source.error(offset, `undefined variable "${name}"`);
        return { kind: "variable", offset, name };
      case "(":
        return {
          kind: "group",
          offset,
          pipeline: this.nested(offset, () => this.pipeline("parentheses", ")")),
        };
      case "word": {
        const value = CONSTANTS.get(name);
        if (value !== undefined) return { kind: "literal", offset, value };
        const target = this.#functions.get(name);
        if (!target) throw this.source.error(offset, `function "${name}" not defined`);
        return { kind: "function", offset, name, target };
      }
      default:
        throw this.#unexpected(token, context);
    }
  }

  #unexpected(token: Token, context: string): Error {
    return this.source.error(token.offset, `unexpected ${JSON.stringify(token.text)} in ${context}`);
  }
}

const MAX_LENGTH = 4096;
const MAX_DEPTH = 32;

export interface FilterMatch {
  readonly operator: "equals" | "contains" | "matches" | "empty";
  readonly negated: boolean;
  readonly selector: readonly string[];
  readonly value: string;
}

export type FilterExpression =
  | FilterMatch
  | { readonly operator: "and" | "or"; readonly operands: readonly FilterExpression[] }
  | { readonly operator: "not"; readonly operand: FilterExpression };

const STRING = /"(?:[^"\\]|\\.)*"|`[^`]*`/y;
const NUMBER = /-?\d+(?:\.\d+)?/y;
const NAME = /[a-z][\w-]*/iy;
const FIELD = /\.[\w-]+/y;

/** A string, a number or a bare path. A bare path is a selector or a value, depending on its position. */
interface FilterOperand {
  readonly text: string;
  readonly path?: readonly string[];
}

class FilterParser {
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  whole(): FilterExpression {
    const expression = this.#or(0);
    if (this.#take(/$/y) === undefined) this.#fail('"and", "or" or the end');
    return expression;
  }

  #or(depth: number): FilterExpression {
    const operands = [this.#and(depth)];
    while (this.#take(/or\b/y)) operands.push(this.#and(depth));
    return { operator: "or", operands };
  }

  #and(depth: number): FilterExpression {
    const operands = [this.#term(depth)];
    while (this.#take(/and\b/y)) operands.push(this.#term(depth));
    return { operator: "and", operands };
  }

  #term(depth: number): FilterExpression {
    if (depth > MAX_DEPTH) throw new Error(`it is nested deeper than ${MAX_DEPTH} levels`);
    if (this.#take(/not(?=[\s(])/y)) return { operator: "not", operand: this.#term(depth + 1) };
    if (!this.#take(/\(/y)) return this.#match();
    const inner = this.#or(depth + 1);
    return this.#take(/\)/y) ? inner : this.#fail('")"');
  }

  #match(): FilterMatch {
    const left = this.#operand();
    const words =
      this.#take(/[=!]=|is\s+(?:not\s+)?empty\b|(?:not\s+)?(?:in|contains|matches)\b/y) ??
      this.#fail("an operator");
    const negated = /!|not/.test(words);
    const right = words.endsWith("empty") ? { text: "" } : this.#operand();
    const [subject, value]: [FilterOperand, FilterOperand] = words.endsWith("in")
      ? [right, left]
      : [left, right];
    if (!subject.path) throw new Error(`${JSON.stringify(subject.text)} stands where a selector must`);
    const named = (["matches", "empty"] as const).find((name) => words.endsWith(name));
    const operator = named ?? (words.endsWith("=") ? "equals" : "contains");
    return { operator, negated, selector: subject.path, value: value.text };
  }

  #operand(): FilterOperand {
    const literal = this.#string() ?? this.#take(NUMBER);
    if (literal !== undefined) return { text: literal };
    const path = [this.#take(NAME) ?? this.#fail("a selector or a value")];
    for (;;) {
      const field = this.#take(FIELD);
      if (field) path.push(field.slice(1));
      else if (this.#take(/\[/y)) {
        path.push(this.#string() ?? this.#fail("a string"));
        if (!this.#take(/\]/y)) this.#fail('"]"');
      } else return { text: path.join("."), path };
    }
  }

  #string(): string | undefined {
    const quoted = this.#take(STRING);
    if (!quoted?.startsWith('"')) return quoted?.slice(1, -1);
    try {
      return JSON.parse(quoted) as string;
    } catch {
      throw new Error(`${quoted} has an unknown escape; text between backticks needs none`);
    }
  }

  #take(token: RegExp): string | undefined {
    while (/\s/.test(this.#text.charAt(this.#at))) this.#at++;
    token.lastIndex = this.#at;
    const found = token.exec(this.#text)?.[0];
    this.#at += found?.length ?? 0;
    return found;
  }

  #fail(expected: string): never {
    throw new Error(`expected ${expected} at character ${this.#at + 1}`);
  }
}

/** Reads Consul's filter language. `not` binds tighter than `and`, and that tighter than `or`. */
export function parseFilter(text: string): FilterExpression {
  if (text.length > MAX_LENGTH) throw new Error(`it is longer than ${MAX_LENGTH} characters`);
  return new FilterParser(text).whole();
}

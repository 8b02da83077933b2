/** The grammar of a rule, which HTTP and TCP routers share. It is that of an expression in Go. */

export const MAX_RULE_LENGTH = 16_384;
export const MAX_RULE_DEPTH = 32;
/** Each argument counts, since a matcher of version 2 stands for one test for each. */
export const MAX_RULE_ARGUMENTS = 512;

/** Its message quotes no argument, since that of `Header` or `Query` may be a secret. */
export class RuleError extends Error {
  constructor(cause: string, offset: number) {
    super(`at character ${offset + 1} of the rule: ${cause}`);
  }
}

export interface MatcherArgument {
  readonly text: string;
  readonly offset: number;
}

export interface MatcherCall {
  readonly kind: "call";
  readonly name: string;
  readonly offset: number;
  readonly args: readonly [MatcherArgument, ...MatcherArgument[]];
}

export type RuleSyntaxTree =
  | MatcherCall
  | { readonly kind: "all" | "any"; readonly of: readonly RuleSyntaxTree[] }
  | { readonly kind: "not"; readonly of: RuleSyntaxTree };

const BLANK = /[ \t\r\n]+|\/\/[^\n]*|\/\*.*?\*\//sy;
const NAME = /[A-Za-z_]\w*/y;
const ESCAPE = /\\(?:([abfnrtv\\"])|([0-3][0-7]{2})|x([\da-fA-F]{2})|u([\da-fA-F]{4})|U([\da-fA-F]{8}))/y;
const PLAIN = /[^"\\\n]+/y;
const LETTERS = 'abfnrtv\\"';
const LETTER_VALUES = '\x07\b\f\n\r\t\v\\"';

class RuleParser {
  readonly #text: string;
  #at = 0;
  #arguments = 0;

  constructor(text: string) {
    this.#text = text;
  }

  whole(): RuleSyntaxTree {
    const tree = this.#any(0);
    if (this.#at === this.#text.length) return tree;
    return this.#fail(this.#peek() === ")" ? 'this ")" closes nothing' : 'expected "&&" or "||"');
  }

  #any(depth: number): RuleSyntaxTree {
    return this.#joined("any", "||", () => this.#joined("all", "&&", () => this.#operand(depth)));
  }

  #joined(kind: "all" | "any", operator: string, read: () => RuleSyntaxTree): RuleSyntaxTree {
    const first = read();
    const of = [first];
    while (this.#take(operator)) of.push(read());
    return of.length === 1 ? first : { kind, of };
  }

  #operand(depth: number): RuleSyntaxTree {
    if (depth > MAX_RULE_DEPTH) this.#fail(`brackets and "!" are nested more than ${MAX_RULE_DEPTH} deep`);
    if (this.#take("!")) return { kind: "not", of: this.#operand(depth + 1) };
    if (!this.#take("(")) return this.#call();
    const inner = this.#any(depth + 1);
    return this.#take(")") ? inner : this.#fail('expected "&&", "||" or ")"');
  }

  #call(): MatcherCall {
    const offset = this.#at;
    const name = this.#match(NAME)?.[0] ?? this.#fail("expected a matcher, such as Host(`example.com`)");
    if (!this.#take("(")) {
      const isVersion1 = this.#peek() === ":";
      this.#fail(
        isVersion1
          ? "this is the syntax of Traefik 1; write Host(`example.com`) and the like"
          : 'expected "("',
      );
    }
    const args: [MatcherArgument, ...MatcherArgument[]] = [this.#argument()];
    while (this.#take(",") && this.#peek() !== ")") args.push(this.#argument());
    return this.#take(")") ? { kind: "call", name, offset, args } : this.#fail('expected "," or ")"');
  }

  #argument(): MatcherArgument {
    const quote = this.#peek();
    const offset = this.#at;
    if (++this.#arguments > MAX_RULE_ARGUMENTS) this.#fail(`it has more than ${MAX_RULE_ARGUMENTS} values`);
    if (quote === "'") this.#fail("single quotes are not accepted; use backticks or double quotes");
    if (quote !== "`" && quote !== '"') this.#fail("expected a value in backticks or double quotes");
    const text = quote === "`" ? this.#raw() : this.#quoted();
    if (text === "") throw new RuleError("a value must not be empty", offset);
    return { text, offset };
  }

  #raw(): string {
    const end = this.#text.indexOf("`", this.#at + 1);
    if (end < 0) this.#fail("this backtick is not closed");
    const text = this.#text.slice(this.#at + 1, end);
    this.#at = end + 1;
    return text.replaceAll("\r", "");
  }

  /** An escape in octal or hex is one byte, so several may make one character. */
  #quoted(): string {
    const start = this.#at++;
    const pieces: Buffer[] = [];
    for (;;) {
      pieces.push(Buffer.from(this.#match(PLAIN)?.[0] ?? ""));
      const next = this.#text[this.#at];
      if (next === '"') break;
      if (next !== "\\") throw new RuleError("this quote is not closed", start);
      pieces.push(this.#escape());
    }
    this.#at++;
    return Buffer.concat(pieces).toString();
  }

  #escape(): Buffer {
    const start = this.#at;
    const [, letter, octal, hex, short, long] =
      this.#match(ESCAPE) ?? this.#fail("unknown escape; double the backslash, or use backticks");
    if (letter) return Buffer.from(LETTER_VALUES.charAt(LETTERS.indexOf(letter)));
    if (octal) return Buffer.of(Number.parseInt(octal, 8));
    if (hex) return Buffer.of(Number.parseInt(hex, 16));
    const point = Number.parseInt(short ?? long ?? "", 16);
    if (point > 0x10ffff || (point >= 0xd800 && point < 0xe000))
      throw new RuleError("this escape names no character", start);
    return Buffer.from(String.fromCodePoint(point));
  }

  #match(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.#at;
    const found = pattern.exec(this.#text) ?? undefined;
    if (found) this.#at = pattern.lastIndex;
    return found;
  }

  /** Skips blanks and comments, and gives the character after them. */
  #peek(): string | undefined {
    while (this.#match(BLANK));
    return this.#text[this.#at];
  }

  #take(token: string): boolean {
    this.#peek();
    const found = this.#text.startsWith(token, this.#at);
    if (found) this.#at += token.length;
    return found;
  }

  #fail(cause: string): never {
    throw new RuleError(cause, this.#at);
  }
}

/** Throws a `RuleError`. */
export function parseRuleSyntax(text: string): RuleSyntaxTree {
  if (text.length > MAX_RULE_LENGTH)
    throw new RuleError(`it is longer than ${MAX_RULE_LENGTH} characters`, MAX_RULE_LENGTH);
  return new RuleParser(text).whole();
}

export function callsIn(tree: RuleSyntaxTree): MatcherCall[] {
  if (tree.kind === "call") return [tree];
  return tree.kind === "not" ? callsIn(tree.of) : tree.of.flatMap(callsIn);
}

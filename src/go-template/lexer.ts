import type { SourceText } from "./source.js";

type OperandToken = "field" | "variable" | "word" | "number" | "string" | "character" | ".";
export type TokenKind =
  OperandToken | "text" | "{{" | "}}" | "(" | ")" | "|" | "," | ":=" | "=" | "end of file";

export interface Token {
  readonly kind: TokenKind;
  readonly text: string;
  readonly offset: number;
  /** Whether white space comes before the token. That matters because `.a .b` is two operands and `.a.b` is one. */
  readonly spaced: boolean;
}

const REAL = [
  /0[xX][\da-fA-F_]*(?:\.[\da-fA-F_]*)?(?:[pP][+-]?[\d_]*)?/.source,
  /0[oObB][\d_]*/.source,
  /(?:\d[\d_]*(?:\.[\d_]*)?|\.\d[\d_]*)(?:[eE][+-]?[\d_]*)?/.source,
].join("|");
const NUMBER = new RegExp(`[+-]?(?:${REAL})(?:[+-](?:${REAL}))?[\\p{L}\\p{Nd}_]*`, "uy");
const NAME = /[.$]?[\p{L}\p{Nd}_]*/uy;
const AFTER_NAME = /[ \t\r\n.,|:()]|$/y;
const PUNCTUATION = ["(", ")", "|", ",", ":=", "="] as const;

function isSpace(character: string | undefined): boolean {
  return character === " " || character === "\n" || character === "\t" || character === "\r";
}

/** Cuts a template into tokens, dropping comments and the white space that `{{-` and `-}}` trim. */
export class Lexer {
  #at = 0;
  /** The offset of the open action's `{{`. */
  #action: number | undefined;
  readonly #text: string;
  readonly #source: SourceText;

  constructor(source: SourceText) {
    this.#source = source;
    this.#text = source.text;
  }

  next(): Token {
    return this.#action === undefined ? this.#outsideAction() : this.#insideAction(this.#action);
  }

  #outsideAction(): Token {
    const text = this.#text;
    const { left } = this.#source.delimiters;
    while (this.#at < text.length) {
      const offset = this.#at;
      const found = text.indexOf(left, offset);
      const open = found < 0 ? text.length : found;
      const trims = text[open + left.length] === "-" && isSpace(text[open + left.length + 1]);
      let end = open;
      while (trims && end > offset && isSpace(text[end - 1])) end--;
      this.#at = open;
      if (end > offset) return { kind: "text", text: text.slice(offset, end), offset, spaced: false };

      this.#at += left.length + (trims ? 2 : 0);
      if (!text.startsWith("/*", this.#at)) {
        this.#action = open;
        return { kind: "{{", text: "{{", offset: open, spaced: false };
      }
      const close = text.indexOf("*/", this.#at + 2);
      if (close < 0) throw this.#source.error(open, "unclosed comment");
      this.#at = close + 2;
      if (!this.#close()) throw this.#source.error(close, "comment ends before closing delimiter");
    }
    return { kind: "end of file", text: "", offset: text.length, spaced: false };
  }

  /** Passes over `}}` or ` -}}`, if that is what comes next. */
  #close(): boolean {
    const text = this.#text;
    const { right } = this.#source.delimiters;
    if (text.startsWith(right, this.#at)) {
      this.#at += right.length;
    } else if (isSpace(text[this.#at]) && text.startsWith(`-${right}`, this.#at + 1)) {
      this.#at += right.length + 2;
      while (isSpace(text[this.#at])) this.#at++;
    } else {
      return false;
    }
    this.#action = undefined;
    return true;
  }

  #insideAction(action: number): Token {
    for (let spaced = false; ; spaced = true, this.#at++) {
      const offset = this.#at;
      if (this.#close()) return { kind: "}}", text: "}}", offset, spaced };
      if (offset === this.#text.length) throw this.#source.error(action, "unclosed action");
      if (!isSpace(this.#text[offset])) {
        const kind = this.#scan();
        return { kind, text: this.#text.slice(offset, this.#at), offset, spaced };
      }
    }
  }

  #scan(): TokenKind {
    const start = this.#at;
    const first = this.#text[start];
    if (first === '"' || first === "`" || first === "'") return this.#quoted(first);
    const punctuation = PUNCTUATION.find((mark) => this.#text.startsWith(mark, start));
    if (punctuation) {
      this.#at += punctuation.length;
      return punctuation;
    }
    if (this.#accept(NUMBER)) return "number";
    this.#accept(NAME);
    const end = this.#at;
    const closes = this.#text.startsWith(this.#source.delimiters.right, end);
    if (end === start || !(closes || this.#accept(AFTER_NAME))) {
      const character = String.fromCodePoint(this.#text.codePointAt(end) ?? 0);
      throw this.#source.error(end, `unexpected ${JSON.stringify(character)} in action`);
    }
    this.#at = end;
    if (first === ".") return end - start === 1 ? "." : "field";
    return first === "$" ? "variable" : "word";
  }

  #quoted(quote: string): TokenKind {
    const text = this.#text;
    const raw = quote === "`";
    const kind = quote === "'" ? "character" : "string";
    for (let at = this.#at + 1; at < text.length && (raw || text[at] !== "\n"); at++) {
      if (text[at] === quote) {
        this.#at = at + 1;
        return kind;
      }
      if (!raw && text[at] === "\\") at++;
    }
    throw this.#source.error(this.#at, `unterminated quoted ${kind}`);
  }

  #accept(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    const matched = pattern.test(this.#text);
    if (matched) this.#at = pattern.lastIndex;
    return matched;
  }
}

import { matchAt, scanHeredoc, scanQuoted } from "./strings.js";
import {
  type HclEntry,
  HclError,
  type HclList,
  type HclObject,
  type HclScalar,
  type HclValue,
  MAX_HCL_DEPTH,
  MAX_HCL_LENGTH,
  MAX_HCL_VALUES,
} from "./tree.js";

export { HclError, type HclValue } from "./tree.js";

const BLANK = /[ \t\r\n]+|(?:#|\/\/)[^\n]*/y;
const NAME = /[\p{L}_][\p{L}\p{Nd}_.-]*/uy;
const NUMBER = /-?(?:0[xX][\da-fA-F]+|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)/y;
const AFTER_NUMBER = /[\p{L}\p{Nd}_.]/uy;

/** Reads version 1 of HashiCorp's configuration language, or throws an `HclError`. */
export function parseHcl(text: string): HclObject {
  if (text.length > MAX_HCL_LENGTH) {
    throw new HclError(text, 0, `the text is longer than the limit of ${MAX_HCL_LENGTH} characters`);
  }
  return new HclParser(text).file();
}

class HclParser {
  readonly #text: string;
  #at: number;
  #values = 0;

  constructor(text: string) {
    this.#text = text;
    this.#at = text.startsWith("\ufeff") ? 1 : 0;
  }

  file(): HclObject {
    const entries = this.#entries(0);
    if (this.#peek() === "}") this.#fail('this "}" closes nothing');
    return { kind: "map", offset: 0, entries };
  }

  #fail(reason: string, offset = this.#at): never {
    throw new HclError(this.#text, offset, reason);
  }

  #accept(pattern: RegExp): string | undefined {
    const found = matchAt(pattern, this.#text, this.#at)?.[0];
    this.#at += found?.length ?? 0;
    return found;
  }

  /** Passes over white space and comments, and gives the next character. */
  #peek(): string | undefined {
    for (;;) {
      if (this.#accept(BLANK)) continue;
      if (!this.#text.startsWith("/*", this.#at)) return this.#text[this.#at];
      const end = this.#text.indexOf("*/", this.#at + 2);
      if (end < 0) this.#fail('the comment is not closed with "*/"');
      this.#at = end + 2;
    }
  }

  #skip(mark: string): boolean {
    const found = this.#peek() === mark;
    if (found) this.#at++;
    return found;
  }

  #count(depth: number): void {
    if (depth > MAX_HCL_DEPTH) this.#fail(`this is nested more than ${MAX_HCL_DEPTH} levels deep`);
    if (++this.#values > MAX_HCL_VALUES) this.#fail(`there are more than ${MAX_HCL_VALUES} values`);
  }

  #entries(depth: number): HclEntry[] {
    const entries: HclEntry[] = [];
    for (let next = this.#peek(); next !== undefined && next !== "}"; next = this.#peek()) {
      const offset = this.#at;
      const name = this.#name() ?? this.#fail("expected the name of a setting or a block");
      const value = this.#skip("=") ? this.#value(depth + 1) : this.#block(depth + 1, offset);
      entries.push({ offset, name, value });
      this.#skip(",");
    }
    return entries;
  }

  #name(): string | undefined {
    return this.#peek() === '"' ? this.#string(scanQuoted) : this.#accept(NAME);
  }

  #string(scan: typeof scanQuoted): string {
    const [value, end] = scan(this.#text, this.#at);
    this.#at = end;
    return value;
  }

  /** Each label is one more level: `a "b" {}` means `a { b {} }`. */
  #block(depth: number, start: number): HclValue {
    if (this.#peek() === "{") return this.#value(depth);
    this.#count(depth);
    const offset = this.#at;
    const name = this.#name() ?? this.#fail('expected "=" or "{" after this name', start);
    return { kind: "map", offset, entries: [{ offset, name, value: this.#block(depth + 1, start) }] };
  }

  #value(depth: number): HclValue {
    const next = this.#peek();
    this.#count(depth);
    if (next === "[") return this.#list(depth);
    if (next !== "{") return this.#scalar(next);
    const offset = this.#at++;
    const entries = this.#entries(depth);
    if (!this.#skip("}")) this.#fail('this "{" is not closed with "}"', offset);
    return { kind: "map", offset, entries };
  }

  #list(depth: number): HclList {
    const offset = this.#at++;
    const items: HclValue[] = [];
    for (let separated = true; !this.#skip("]"); separated = this.#skip(",")) {
      if (this.#peek() === undefined) this.#fail('this "[" is not closed with "]"', offset);
      if (!separated) this.#fail('expected a comma before this, or a closing "]"');
      items.push(this.#value(depth + 1));
    }
    return { kind: "list", offset, items };
  }

  #scalar(first: string | undefined): HclScalar {
    const offset = this.#at;
    if (first === '"' || first === "<") {
      const text = this.#string(first === "<" ? scanHeredoc : scanQuoted);
      return { kind: "scalar", offset, value: text, text };
    }
    const number = this.#accept(NUMBER);
    if (number !== undefined)
      return { kind: "scalar", offset, value: this.#number(number, offset), text: number };
    const word = this.#accept(NAME);
    if (word === "true" || word === "false")
      return { kind: "scalar", offset, value: word === "true", text: word };
    return this.#fail("expected a value; text needs straight double quotes", offset);
  }

  #number(written: string, offset: number): number {
    if (this.#accept(AFTER_NUMBER)) this.#fail("this is not a number; put text in double quotes", offset);
    const digits = written.replace(/^-/, "");
    const size = Number(/^0\d+$/.test(digits) ? `0o${digits}` : digits);
    if (Number.isNaN(size)) this.#fail("a number that starts with 0 is octal, and has no 8 or 9", offset);
    if (!Number.isFinite(size)) this.#fail("the number is too large", offset);
    return digits === written ? size : -size;
  }
}

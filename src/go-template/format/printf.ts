import { checkLength, MAX_WIDTH } from "../limits.js";
import { typeName, type Value } from "../value.js";
import { format, join } from "./print.js";
import { type FormatSpec, PLAIN } from "./spec.js";

/** Go's Sprintf. As there, a mistake in the format is not an error: it shows in the result, after `%!`. */
export function printf(text: string, args: readonly Value[]): string {
  return new Printf(text, args).run();
}

function checkWidth(width: number): number {
  if (Math.abs(width) > MAX_WIDTH) throw new Error(`a width or precision is above ${MAX_WIDTH}`);
  return width;
}

class Printf {
  #output = "";
  #at = 0;
  #argument = 0;
  /** Once an index such as `[2]` has appeared, unused arguments are not reported. */
  #reordered = false;
  #badIndex = false;
  readonly #lastBracket: number;
  readonly #text: string;
  readonly #args: readonly Value[];

  constructor(text: string, args: readonly Value[]) {
    this.#text = text;
    this.#args = args;
    this.#lastBracket = text.lastIndexOf("]");
  }

  run(): string {
    const text = this.#text;
    const args = this.#args;
    for (let percent = text.indexOf("%"); percent >= 0; percent = text.indexOf("%", this.#at)) {
      this.#output += text.slice(this.#at, percent);
      this.#at = percent + 1;
      const piece = this.#apply(this.#directive());
      this.#output = checkLength(this.#output + piece);
    }
    this.#output += text.slice(this.#at);
    if (this.#reordered || this.#argument >= args.length) return this.#output;
    const describe = (value: Value): string =>
      (value === null ? "" : `${typeName(value)}=`) + format(value, PLAIN);
    return `${this.#output}%!(EXTRA ${join(args.slice(this.#argument), ", ", describe)})`;
  }

  #apply(spec: FormatSpec): string {
    if (spec.verb === "") return "%!(NOVERB)";
    if (spec.verb === "%") return "%";
    if (this.#badIndex) return `%!${spec.verb}(BADINDEX)`;
    const value = this.#take();
    return value === undefined ? `%!${spec.verb}(MISSING)` : format(value, spec);
  }

  #take(): Value | undefined {
    return this.#argument < this.#args.length ? this.#args[this.#argument++] : undefined;
  }

  /** Reads `flags [index] width . [index] precision [index] verb`, of which all but the verb are optional. */
  #directive(): FormatSpec {
    this.#badIndex = false;
    const flags = this.#span("#0+- ");

    let indexed = this.#index();
    let width: number | undefined;
    if (this.#accept("*")) {
      width = this.#star();
      if (width === undefined) this.#output += "%!(BADWIDTH)";
      indexed = false;
    } else {
      width = this.#number();
      if (indexed && width !== undefined) this.#badIndex = true;
    }

    let precision: number | undefined;
    if (this.#at + 1 < this.#text.length && this.#accept(".")) {
      if (indexed) this.#badIndex = true;
      indexed = this.#index();
      if (this.#accept("*")) {
        precision = this.#star();
        if (precision !== undefined && precision < 0) precision = undefined;
        if (precision === undefined) this.#output += "%!(BADPREC)";
        indexed = false;
      } else {
        precision = this.#number() ?? 0;
      }
    }
    if (!indexed) this.#index();

    const [verb = ""] = this.#text.slice(this.#at, this.#at + 2);
    this.#at += verb.length;
    const minus = flags.includes("-") || (width ?? 0) < 0;
    const plus = flags.includes("+");
    const sharp = flags.includes("#");
    const styled = verb === "v" || verb === "w";
    return {
      verb,
      plus: plus && !styled,
      minus,
      sharp: sharp && !styled,
      space: flags.includes(" "),
      zero: flags.includes("0") && !minus,
      style: styled && sharp ? "syntax" : styled && plus ? "names" : "plain",
      width: Math.abs(width ?? 0),
      precision,
    };
  }

  #accept(character: string): boolean {
    if (this.#text[this.#at] !== character) return false;
    this.#at++;
    return true;
  }

  #span(characters: string): string {
    const start = this.#at;
    while (this.#at < this.#text.length && characters.includes(this.#text.charAt(this.#at))) this.#at++;
    return this.#text.slice(start, this.#at);
  }

  #number(): number | undefined {
    const digits = this.#span("0123456789");
    return digits === "" ? undefined : checkWidth(Number(digits));
  }

  #star(): number | undefined {
    const value = this.#take();
    return typeof value === "bigint" ? checkWidth(Number(value)) : undefined;
  }

  /** Reads `[n]`, which selects the next argument, and tells whether a well-formed one was there. */
  #index(): boolean {
    if (!this.#accept("[")) return false;
    this.#reordered = true;
    let digits = "";
    if (this.#at <= this.#lastBracket && this.#at + 1 < this.#text.length) {
      const close = this.#text.indexOf("]", this.#at);
      digits = this.#text.slice(this.#at, close);
      this.#at = close + 1;
    }
    const wellFormed = /^\d+$/.test(digits);
    const position = wellFormed ? Number(digits) : 0;
    if (position >= 1 && position <= this.#args.length) this.#argument = position - 1;
    else this.#badIndex = true;
    return wellFormed;
  }
}

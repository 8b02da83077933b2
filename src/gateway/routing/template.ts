/** Parameter values by name, spelt as in a path. A catch-all's value begins with its slash. */
export type Values = Map<string, string>;

/** Text with `:name` or `*name` in it: a pattern's target, or a part of one. */
export class Template {
  /** One more than `names`: the text before, between and after them. */
  readonly #literals: string[] = [];
  readonly #names: string[] = [];

  /** Where one known name begins another, the longer is meant. A colon before anything else is text. */
  constructor(text: string, known: readonly string[]) {
    const longestFirst = known.toSorted((a, b) => b.length - a.length);
    let from = 0;
    for (const { index } of text.matchAll(/[:*]/g)) {
      const name = longestFirst.find(
        (candidate) =>
          text.startsWith(candidate, index + 1) && !/\w/.test(text.charAt(index + 1 + candidate.length)),
      );
      if (name === undefined) continue;
      this.#literals.push(text.slice(from, index));
      this.#names.push(name);
      from = index + 1 + name.length;
    }
    this.#literals.push(text.slice(from));
  }

  get literalLength(): number {
    return this.#literals.join("").length;
  }

  /** Makes `/static/*rest` mean `/static*rest`, since that value brings a slash of its own. */
  dropSlashBefore(name: string | undefined): this {
    this.#names.forEach((other, index) => {
      if (other === name) this.#literals[index] = (this.#literals[index] ?? "").replace(/\/$/, "");
    });
    return this;
  }

  fill(values: Values, encode?: (value: string) => string): string {
    let text = this.#literals[0] ?? "";
    this.#names.forEach((name, index) => {
      const value = values.get(name) ?? "";
      text += (encode ? encode(value) : value) + this.#literals[index + 1];
    });
    return text;
  }

  /** The reverse of `fill`. A value ends where the next literal first appears, so nothing is tried twice. */
  read(text: string, take: (name: string, value: string) => boolean): boolean {
    const head = this.#literals[0] ?? "";
    if (!text.startsWith(head)) return false;
    let at = head.length;
    for (const [index, name] of this.#names.entries()) {
      const literal = this.#literals[index + 1] ?? "";
      const end =
        index === this.#names.length - 1 ? text.length - literal.length : text.indexOf(literal, at + 1);
      if (end <= at || !text.startsWith(literal, end) || !take(name, text.slice(at, end))) return false;
      at = end + literal.length;
    }
    return at === text.length;
  }
}

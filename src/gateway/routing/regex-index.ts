/** One piece of an RE2 expression: an escape, a class, a group that only sets flags, a count, or a character. */
const TOKEN =
  /\\[pPx]\{[^}]*\}|\\[pP].|\\x..|\\\d+|\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?[\w-]*\)|\{\d+(?:,\d*)?\}|./gsu;
/** Quoted text and named classes follow rules of their own, which `TOKEN` does not know. */
const UNREAD = /\\Q|\[:/;
const LITERAL = /^(?:[\w !"#%&',/:;<=>@`~-]|\\[!-/:-@[-`{-~])$/;
const REPEAT = /^(?:[*+?]|\{\d.*)$/;
const FLAGS = /^\(\?/;
/** It bounds the work for each character of a value. */
const MAX_KEY_LENGTH = 16;

/** Pieces of ASCII text, in lower case, that every match of a valid expression holds. It may miss some. */
export function requiredTexts(source: string): string[] {
  if (UNREAD.test(source)) return [];
  const texts: string[] = [];
  let text = "";
  let depth = 0;
  for (const token of source.match(TOKEN) ?? []) {
    if (token === "|" && depth === 0) return [];
    if (token === "(") depth++;
    if (token === ")") depth--;
    if (depth === 0 && LITERAL.test(token)) text += token.slice(-1).toLowerCase();
    else if (!FLAGS.test(token)) {
      texts.push(REPEAT.test(token) ? text.slice(0, -1) : text);
      text = "";
    }
  }
  return [...texts, text].filter(Boolean);
}

/** ASCII text that begins whatever a valid expression matches. It may be shorter than it could be, or empty. */
export function anchoredText(source: string): string {
  // An expression with alternatives at its top has no required text.
  if (!source.startsWith("^") || requiredTexts(source).length === 0) return "";
  let text = "";
  for (const token of source.slice(1).match(TOKEN) ?? []) {
    // A repeat may follow a group of flags, and then applies to what stands before that.
    if (!LITERAL.test(token)) return REPEAT.test(token) || FLAGS.test(token) ? text.slice(0, -1) : text;
    text += token.slice(-1);
  }
  return text;
}

const keysIn = (text: string): string[] =>
  Array.from({ length: Math.max(1, text.length - MAX_KEY_LENGTH + 1) }, (_, at) =>
    text.slice(at, at + MAX_KEY_LENGTH),
  );

/** With `(?i)`, RE2 takes the long s for an s. It is the one such letter that `toLowerCase` leaves alone. */
const folded = (value: string): string => value.toLowerCase().replaceAll("\u017f", "s");

/** Narrows many expressions down to those that may match a value, by a piece of text that each one needs. */
export class RegexIndex<V> {
  /** The expressions that need no text are under the empty one. */
  readonly #byText = new Map<string, V[]>();
  readonly #lengths = new Set<number>();

  add(source: string, value: V): void {
    const rivals = (text: string): number => this.#byText.get(text)?.length ?? 0;
    const [key = ""] = requiredTexts(source)
      .flatMap(keysIn)
      .sort((a, b) => rivals(a) - rivals(b) || b.length - a.length);
    const values = this.#byText.get(key) ?? [];
    values.push(value);
    this.#byText.set(key, values);
    if (key !== "") this.#lengths.add(key.length);
  }

  /** Lists that hold every expression which matches one of the values. Each is in the order of `add`. */
  candidates(values: readonly string[]): Set<readonly V[]> {
    const found = new Set<readonly V[]>([this.#byText.get("") ?? []]);
    for (const value of values.map(folded)) {
      for (const length of this.#lengths) {
        for (let at = 0; at + length <= value.length; at++) {
          const list = this.#byText.get(value.slice(at, at + length));
          if (list) found.add(list);
        }
      }
    }
    return found;
  }
}

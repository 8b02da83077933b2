import { editorOf, type Span } from "./edits.js";
import { isHtmlSpace } from "./markup.js";
import { NOWHERE } from "./rewriter.js";

const WORD = /[\w@-]/;
const IMAGE_SET = /^(?:-webkit-)?image-set$/i;
/** No word that matters is longer. */
const LONGEST_WORD = 20;

/** Finds the URLs in CSS that comes in pieces: `url()`, and the strings in `@import` and `image-set()`. */
export class CssScanner {
  /** The position of the URL that the text so far ends in, or NOWHERE. */
  urlStart = NOWHERE;
  /** The position of the next character. */
  position: number;
  #state: "code" | "comment" | "string" | "unquotedUrl" = "code";
  #previous = "";
  #escaped = false;
  #quote = "";
  #word = "";
  /** What came last, if a URL follows it. */
  #after: "url(" | "@import" | undefined;
  /** How many parentheses are open, counted from those of `image-set`. */
  #imageSetDepth = 0;

  constructor(position = 0) {
    this.position = position;
  }

  /** Takes the next piece, and returns the URLs that end in it. */
  scan(piece: string): Span[] {
    const urls: Span[] = [];
    for (let at = 0; at < piece.length; at++, this.position++) {
      const character = piece[at] as string;
      const previous = this.#previous;
      this.#previous = character;
      if (this.#state === "comment") {
        if (previous === "*" && character === "/") this.#enter("code");
      } else if (this.#escaped) this.#escaped = false;
      else if (character === "\\") this.#escaped = true;
      else if (this.#state === "code") this.#readCode(character, previous);
      else if (this.#endsToken(character)) {
        if (this.urlStart !== NOWHERE) urls.push([this.urlStart, this.position]);
        this.urlStart = NOWHERE;
        this.#enter("code");
        if (character === ")") this.#readCode(character, previous);
      }
    }
    return urls;
  }

  #enter(state: "code" | "comment"): void {
    this.#state = state;
    this.#previous = "";
  }

  #endsToken(character: string): boolean {
    if (this.#state === "string") return character === this.#quote || character === "\n";
    return character === ")" || isHtmlSpace(character.charCodeAt(0));
  }

  #readCode(character: string, previous: string): void {
    const word = this.#word;
    const inWord = WORD.test(character);
    this.#word = !inWord ? "" : word.length < LONGEST_WORD ? word + character : word;
    if (!inWord && word[0] === "@" && word.toLowerCase() === "@import") this.#after = "@import";
    if (isHtmlSpace(character.charCodeAt(0))) return;
    const after = this.#after;
    this.#after = undefined;
    if (character === '"' || character === "'") {
      this.#state = "string";
      this.#quote = character;
      if (after || this.#imageSetDepth === 1) this.urlStart = this.position + 1;
    } else if (character === ")") {
      if (this.#imageSetDepth > 0) this.#imageSetDepth--;
    } else if (after === "url(") {
      this.#state = "unquotedUrl";
      this.urlStart = this.position;
    } else if (character === "(") {
      if (this.#imageSetDepth > 0 || IMAGE_SET.test(word)) this.#imageSetDepth++;
      if (word.toLowerCase() === "url") this.#after = "url(";
    } else if (character === "*" && previous === "/") this.#enter("comment");
  }
}

const MAY_HOLD_URL = /url\(|image-set\(/i;

/** For an attribute that holds CSS. */
export const editCss = editorOf((value) => (MAY_HOLD_URL.test(value) ? new CssScanner().scan(value) : []));

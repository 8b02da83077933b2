import { TextRewriter } from "./rewriter.js";

/**
 * The states of the HTML standard's tokenizer (13.2.5), without those that have no effect on where a tag starts or
 * ends.
 */
type TokenizerState =
  | "data"
  | "tagName"
  | "beforeAttribute"
  | "attributeName"
  | "afterAttributeName"
  | "beforeValue"
  | "value"
  | "skipping"
  | "script";

// `\s` will not do in these: it takes the byte A0 for a space.
const UNQUOTED_END = /[\t\n\f\r >]/g;
const COMMENT_END = /--!?>/g;
const CDATA_END = /\]\]>/g;
const TAG_END = />/g;
const SCRIPT_MARK = /<!(?=--)|-->|<\/?script[\t\n\f\r />]/gi;
const CDATA = "<![CDATA[";

/** The length of the longest text that can end a skipped section. That much is read again with the next piece. */
const LONGEST_MARK = "</noframes>".length;
/** No name that matters is longer. */
const LONGEST_NAME = 64;

const SLASH = 0x2f;
const EQUALS = 0x3d;
const GREATER = 0x3e;

export const isHtmlSpace = (code: number): boolean =>
  code === 0x20 || code === 0x0a || code === 0x09 || code === 0x0d || code === 0x0c;
const isLetter = (code: number): boolean => (code | 0x20) >= 0x61 && (code | 0x20) <= 0x7a;

/** Finds the tags and attributes of HTML or XML that comes in pieces. A subclass decides what to edit. */
export abstract class MarkupRewriter extends TextRewriter {
  /** The name of the current or last tag in lower case. That of an end tag starts with `/`. */
  protected tag = "";
  /** The name of the current attribute in lower case. */
  protected attribute = "";
  /** Whether XML's rules hold here, such as that `<![CDATA[` opens a section. */
  protected inXml = false;
  #state: TokenizerState = "data";
  #selfClosing = false;
  #quote = "";
  #skipUntil = TAG_END;
  #script: "plain" | "commented" | "nested" = "plain";

  /** The value of `attribute` starts at this position. */
  protected abstract onValueStart(position: number): void;
  protected abstract onValueEnd(position: number): void;
  /** `tag` has ended just before this position. */
  protected abstract onTag(position: number, selfClosing: boolean): void;
  /** Text has been read up to this position. With `ends`, markup follows. */
  protected abstract onText(position: number, ends: boolean): void;

  /** Reads as far as the text allows. */
  protected tokenize(last: boolean): void {
    while (this.at < this.text.length && this.#step(last));
  }

  /** Treats everything up to the next match of `end`, which must have the flag `g`, as plain text. */
  protected skipUntil(end: RegExp): void {
    this.#skipUntil = end;
    this.#state = "skipping";
  }

  protected skipScript(): void {
    this.#script = "plain";
    this.#state = "script";
  }

  /** Returns false if it takes more text to go on. */
  #step(last: boolean): boolean {
    switch (this.#state) {
      case "data":
        return this.#readData(last);
      case "tagName":
        this.tag = this.#readName(this.tag, "beforeAttribute");
        return true;
      case "attributeName":
        this.attribute = this.#readName(this.attribute, "afterAttributeName");
        return true;
      case "value":
        return this.#readValue();
      case "skipping":
        return this.#skip();
      case "script":
        return this.#readScript();
      default:
        this.#readBetweenNames();
        return true;
    }
  }

  #readData(last: boolean): boolean {
    const { text } = this;
    const open = text.indexOf("<", this.at);
    this.at = open < 0 ? text.length : open;
    this.onText(this.offset + this.at, open >= 0);
    if (open < 0) return false;
    const second = text[open + 1];
    const nameAt = second === "/" ? open + 2 : open + 1;
    if (nameAt < text.length && isLetter(text.charCodeAt(nameAt))) {
      this.tag = second === "/" ? "/" : "";
      this.at = nameAt;
      this.#selfClosing = false;
      this.#state = "tagName";
      return true;
    }
    if (!last && text.length - open < CDATA.length) return false;
    this.at = open + 1;
    if (text.startsWith("<!--", open)) {
      this.at = open + "<!--".length;
      if (text[this.at] !== ">" && !text.startsWith("->", this.at)) this.skipUntil(COMMENT_END);
    } else if (this.inXml && text.startsWith(CDATA, open)) this.skipUntil(CDATA_END);
    else if (second === "!" || second === "?" || second === "/") this.skipUntil(TAG_END);
    return true;
  }

  /** Returns the name, of which `begun` was read before. */
  #readName(begun: string, next: TokenizerState): string {
    const { text, at: start } = this;
    const endsAtEquals = next === "afterAttributeName";
    let at = start;
    for (; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (isHtmlSpace(code) || code === SLASH || code === GREATER || (code === EQUALS && endsAtEquals)) {
        this.#state = next;
        break;
      }
    }
    this.at = at;
    return begun + text.slice(start, Math.min(at, start + LONGEST_NAME - begun.length)).toLowerCase();
  }

  /** Reads one character of a tag that is part of no name and no value. */
  #readBetweenNames(): void {
    const code = this.text.charCodeAt(this.at);
    const selfClosing = this.#selfClosing;
    this.#selfClosing = false;
    if (isHtmlSpace(code)) {
      this.at++;
    } else if (code === GREATER) {
      this.#state = "data";
      this.onTag(this.offset + ++this.at, selfClosing);
    } else if (this.#state === "beforeValue") {
      this.#quote = code === 0x22 || code === 0x27 ? String.fromCharCode(code) : "";
      this.at += this.#quote.length;
      this.#state = "value";
      this.onValueStart(this.offset + this.at);
    } else if (code === SLASH) {
      this.at++;
      this.#selfClosing = true;
      this.#state = "beforeAttribute";
    } else if (code === EQUALS && this.#state === "afterAttributeName") {
      this.at++;
      this.#state = "beforeValue";
    } else {
      // Here an equals sign is the first character of a name.
      this.attribute = code === EQUALS ? "=" : "";
      this.at += this.attribute.length;
      this.#state = "attributeName";
    }
  }

  #readValue(): boolean {
    const end = this.#quote
      ? this.text.indexOf(this.#quote, this.at)
      : (this.#find(UNQUOTED_END)?.index ?? -1);
    if (end < 0) {
      this.at = this.text.length;
      return false;
    }
    this.at = end + this.#quote.length;
    this.#state = "beforeAttribute";
    this.onValueEnd(this.offset + end);
    return true;
  }

  #skip(): boolean {
    const found = this.#find(this.#skipUntil);
    if (found) {
      this.at = found.index;
      this.#state = "data";
    } else this.#keepTail();
    this.onText(this.offset + this.at, found !== null);
    return found !== null;
  }

  /** After `<!--`, a script may hold `<script>…</script>` without ending there. */
  #readScript(): boolean {
    const found = this.#find(SCRIPT_MARK);
    if (!found) {
      this.#keepTail();
      return false;
    }
    const [mark] = found;
    const state = this.#script;
    this.at = found.index + mark.length;
    if (mark === "-->") this.#script = "plain";
    else if (mark === "<!") this.#script = state === "plain" ? "commented" : state;
    else if (mark[1] !== "/") this.#script = state === "commented" ? "nested" : state;
    else if (state === "nested") this.#script = "commented";
    else {
      this.at = found.index;
      this.#state = "data";
    }
    return true;
  }

  #keepTail(): void {
    this.at = Math.max(this.at, this.text.length - LONGEST_MARK);
  }

  #find(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    return pattern.exec(this.text);
  }
}

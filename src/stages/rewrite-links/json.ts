import { decodeAll, respell } from "./edits.js";
import {
  escapeEnd,
  INVALID,
  JSON_ESCAPING,
  JSON_ESCAPING_SLASHES,
  literalEnd,
  skipSpace,
} from "./json-tokens.js";
import type { LinkMap } from "./links.js";
import { MAX_EDIT_BYTES, NOWHERE, TextRewriter } from "./rewriter.js";

const BOM = "\xef\xbb\xbf";
const HREF = Buffer.from("href");
const ESCAPED_LETTER = /\\u00[67]/;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** The length of the longest escape sequence. It also exceeds that of any incomplete literal, such as `fals`. */
const SHORT_TOKEN = 6;
const MAX_DEPTH = 1 << 20;

/** What is known of an open object or array. */
const OBJECT = 1;
/** It is `links` or `_links`, or an array directly in one: its objects are entries. */
const HOLDS_ENTRIES = 2;
/** It is an entry whose `href` has no public route. */
const TO_REMOVE = 4;
/** One of its items so far stays in the document. */
const HAS_ITEMS = 8;
const FLAGS = 16;

/** Rules out most documents without decoding them. The second search is for names such as `hr\u0065f`. */
export const mayHoldJsonLinks = (bytes: Buffer): boolean =>
  bytes.includes(HREF) || (bytes.includes(BACKSLASH) && ESCAPED_LETTER.test(bytes.toString("latin1")));

/** What comes next. An item is an array's element, or an object's member with its name. */
type JsonState =
  "start" | "firstItem" | "item" | "inName" | "colon" | "value" | "inString" | "separator" | "invalid";

/**
 * Maps the `href` members of one JSON value, and leaves every other byte alone. From the point where the text
 * turns out not to be JSON it passes unchanged, and `changed` is false.
 */
export class JsonRewriter extends TextRewriter {
  readonly #map: LinkMap;
  #state: JsonState = "start";
  /** The flags of the innermost open container. */
  #flags = 0;
  /** For each open container, where its item starts and its parent's flags: one number, so depth costs little. */
  readonly #stack: number[] = [];
  /** The position from which the current item would be cut out. That includes the comma before it. */
  #itemStart = 0;
  /** The same for the outermost open entry, which a later `href` can still remove. */
  #entryStart = NOWHERE;
  /** The name of the current member, if it is one that matters. */
  #name: "href" | "links" | undefined;
  #stringStart = 0;
  #stringHasEscapes = false;

  constructor(map: LinkMap) {
    super();
    this.#map = map;
  }

  override get changed(): boolean {
    return super.changed && this.#state !== "invalid";
  }

  override get held(): number {
    return super.held + this.#stack.length * Float64Array.BYTES_PER_ELEMENT;
  }

  protected scan(last: boolean): number {
    while (this.#state !== "invalid" && this.#step(last));
    if (last && (this.#state !== "separator" || this.#stack.length > 0)) this.#state = "invalid";
    if (this.#state === "invalid") {
      this.at = this.text.length;
      return NOWHERE;
    }
    // An entry that has grown too long to be removed is not waited for, but the links within it are.
    if (this.isEditable(this.#entryStart, this.offset + this.at)) return this.#entryStart;
    return this.#state === "separator" ? NOWHERE : this.#itemStart;
  }

  /** Reads one token. Returns false if that takes more text, or if the token is wrong. */
  #step(last: boolean): boolean {
    const { text } = this;
    const state = this.#state;
    if (state === "inName" || state === "inString") return this.#readString();
    if (state === "start") return this.#skipBom(last);
    const from = this.at;
    this.at = skipSpace(text, from);
    // The items before this one were all removed, and with them goes the space after their comma.
    if (state === "item" && !(this.#flags & HAS_ITEMS) && this.at > from) this.#remove(this.offset + from);
    if (this.at === text.length) return false;
    const character = text[this.at];
    if (state === "value") return this.#beginValue(last);
    if (state === "colon") return character === ":" ? this.#advance("value") : this.#fail();
    if (this.#stack.length === 0) return this.#fail();
    if (state !== "item" && character === (this.#flags & OBJECT ? "}" : "]")) return this.#close();
    if (state !== "separator") return this.#beginItem();
    if (character !== ",") return this.#fail();
    this.#itemStart = this.offset + this.at;
    this.#advance("item");
    if (!(this.#flags & HAS_ITEMS)) this.#remove(this.#itemStart);
    return true;
  }

  #advance(state: JsonState): true {
    this.at++;
    this.#state = state;
    return true;
  }

  #fail(): false {
    this.#state = "invalid";
    return false;
  }

  #skipBom(last: boolean): boolean {
    if (!last && this.text.length < BOM.length) return false;
    if (this.text.startsWith(BOM)) this.at = BOM.length;
    this.#state = "value";
    return true;
  }

  #beginItem(): boolean {
    if (!(this.#flags & HAS_ITEMS)) this.#itemStart = this.offset + this.at;
    this.#name = undefined;
    if (this.#flags & OBJECT) return this.text[this.at] === '"' ? this.#beginString("inName") : this.#fail();
    this.#state = "value";
    return true;
  }

  #beginValue(last: boolean): boolean {
    const { text, at } = this;
    const first = text[at];
    if (first === '"') return this.#beginString("inString");
    if (first === "{" || first === "[") return this.#open(first === "{");
    const end = literalEnd(text, at);
    if (end - at > MAX_EDIT_BYTES) return this.#fail();
    if (!last && text.length - Math.max(at, end) < SHORT_TOKEN) return false;
    if (end === INVALID) return this.#fail();
    this.at = end;
    return this.#endItem(true);
  }

  #endItem(stays: boolean): true {
    if (stays) this.#flags |= HAS_ITEMS;
    this.#state = "separator";
    return true;
  }

  #open(isObject: boolean): boolean {
    if (this.#stack.length === MAX_DEPTH) return this.#fail();
    const parent = this.#flags;
    const amongEntries = (parent & HOLDS_ENTRIES) !== 0;
    const holdsEntries = this.#name === "links" || (!isObject && amongEntries && parent & OBJECT);
    if (isObject && amongEntries && this.#entryStart === NOWHERE) this.#entryStart = this.#itemStart;
    this.#stack.push(this.#itemStart * FLAGS + parent);
    this.#flags = (isObject ? OBJECT : 0) | (holdsEntries ? HOLDS_ENTRIES : 0);
    this.#advance("firstItem");
    this.#itemStart = this.offset + this.at;
    return true;
  }

  #close(): true {
    const saved = this.#stack.pop() ?? 0;
    const itemStart = Math.floor(saved / FLAGS);
    const doomed = this.#flags & TO_REMOVE;
    this.at++;
    this.#flags = saved % FLAGS;
    if (itemStart === this.#entryStart) this.#entryStart = NOWHERE;
    return this.#endItem(!(doomed && this.#remove(itemStart)));
  }

  #beginString(state: "inName" | "inString"): boolean {
    this.#advance(state);
    this.#stringStart = this.offset + this.at;
    this.#stringHasEscapes = false;
    return this.#readString();
  }

  #readString(): boolean {
    const { text } = this;
    let { at } = this;
    while (at < text.length) {
      const code = text.charCodeAt(at);
      if (code === QUOTE) {
        this.at = at + 1;
        return this.#state === "inName" ? this.#endName(this.offset + at) : this.#endString(this.offset + at);
      }
      if (code < 0x20) return this.#fail();
      const next = code === BACKSLASH ? escapeEnd(text, at) : at + 1;
      if (next === INVALID && text.length - at < SHORT_TOKEN) break;
      if (next === INVALID) return this.#fail();
      if (code === BACKSLASH) this.#stringHasEscapes = true;
      at = next;
    }
    this.at = at;
    return false;
  }

  #endName(end: number): true {
    this.#state = "colon";
    if (!this.isEditable(this.#itemStart, end)) return true;
    const written = this.slice(this.#stringStart, end);
    const name = this.#stringHasEscapes ? decodeAll(written, JSON_ESCAPING) : written;
    if (name === "href") this.#name = "href";
    else if (name === "links" || name === "_links") this.#name = "links";
    return true;
  }

  #endString(end: number): true {
    const start = this.#stringStart;
    if (this.#name !== "href" || !this.isEditable(this.#itemStart, end)) return this.#endItem(true);
    const written = this.slice(start, end);
    const link = this.#stringHasEscapes ? decodeAll(written, JSON_ESCAPING) : written;
    const mapped = this.#map(link);
    if (mapped === null) {
      const inEntry = ((this.#stack.at(-1) ?? 0) % FLAGS) & HOLDS_ENTRIES;
      if (inEntry) this.#flags |= TO_REMOVE;
      // The link is removed now, in case the whole entry later turns out too long to be removed.
      return this.#endItem(!this.#remove(this.#itemStart));
    }
    if (mapped !== link) {
      // What a mapping adds to a link never needs an escape.
      const escaping = written.includes("\\/") ? JSON_ESCAPING_SLASHES : JSON_ESCAPING;
      const text = this.#stringHasEscapes ? respell(written, link, mapped, escaping) : mapped;
      this.edits.push({ start, end, text });
    }
    return this.#endItem(true);
  }

  /** Cuts out the text from `start` up to here, unless some of it has been sent. */
  #remove(start: number): boolean {
    const { edits } = this;
    const end = this.offset + this.at;
    if (!this.isEditable(start, end)) return false;
    while ((edits.at(-1)?.start ?? NOWHERE) >= start) edits.pop();
    edits.push({ start, end, text: "" });
    return true;
  }
}

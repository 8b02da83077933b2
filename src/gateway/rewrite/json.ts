import { applyEdits, decodeAll, type Edit, respell } from "./edits.js";
import {
  INVALID,
  isSpace,
  JSON_ESCAPING,
  JSON_ESCAPING_SLASHES,
  scalarEnd,
  skipSpace,
  stringEnd,
} from "./json-tokens.js";
import type { LinkMap } from "./links.js";

const BOM = "\xef\xbb\xbf";
const HREF = Buffer.from("href");
const ESCAPED_LETTER = /\\u00[67]/;

/** What is known of an open object or array. */
const OBJECT = 1;
/** It is `links` or `_links`, or an array directly in one: its objects are entries. */
const HOLDS_ENTRIES = 2;
/** It is an entry whose `href` has no public route. */
const DOOMED = 4;
const FLAGS = 8;

/** Rules out most documents without decoding them. The second search is for names such as `hr\u0065f`. */
export const mayHoldJsonLinks = (bytes: Buffer): boolean =>
  bytes.includes(HREF) || (bytes.includes(0x5c) && ESCAPED_LETTER.test(bytes.toString("latin1")));

/**
 * Maps the `href` members of a document given as latin1, and leaves every other byte alone. Undefined if
 * nothing changes, or if it is not JSON.
 */
export function rewriteJson(text: string, map: LinkMap): string | undefined {
  const scanner = new Scanner(text, map);
  return scanner.scan() ? applyEdits(text, scanner.edits) : undefined;
}

/** An item is an array's element, or an object's member with its name. */
class Scanner {
  readonly edits: Edit[] = [];
  private readonly text: string;
  private readonly map: LinkMap;
  private at: number;
  /** The flags of the innermost open container. */
  private flags = 0;
  /** For each open container, where its item starts and its parent's flags: one number, so depth costs little. */
  private readonly stack: number[] = [];

  constructor(text: string, map: LinkMap) {
    this.text = text;
    this.map = map;
    this.at = skipSpace(text, text.startsWith(BOM) ? BOM.length : 0);
  }

  /** Whether the document is valid. */
  scan(): boolean {
    const { text, stack } = this;
    for (;;) {
      const depth = stack.length;
      if (!this.beginItem()) return false;
      this.at = skipSpace(text, this.at);
      if (stack.length > depth && !this.atCloser()) continue;
      while (stack.length > 0 && this.atCloser()) this.close();
      if (stack.length === 0) return this.at === text.length;
      if (text[this.at] !== ",") return false;
      this.at = skipSpace(text, this.at + 1);
    }
  }

  /** Reads an item whole, or up to the bracket that it opens. */
  private beginItem(): boolean {
    const { text, at: itemStart } = this;
    const name = this.flags & OBJECT ? this.readName() : "";
    if (name === undefined) return false;
    const start = this.at;
    const first = text[start];
    if (first === "{" || first === "[") {
      const inLinksObject = this.flags & HOLDS_ENTRIES && this.flags & OBJECT;
      const holdsEntries = name === "links" || name === "_links" || (first === "[" && inLinksObject);
      this.stack.push(itemStart * FLAGS + this.flags);
      this.flags = (first === "{" ? OBJECT : 0) | (holdsEntries ? HOLDS_ENTRIES : 0);
      this.at++;
      return true;
    }
    this.at = scalarEnd(text, start);
    if (this.at === INVALID) return false;
    if (name === "href" && first === '"') this.mapLink(itemStart, start + 1, this.at - 1);
    return true;
  }

  private readName(): string | undefined {
    const { text, at: start } = this;
    const end = stringEnd(text, start);
    if (end === INVALID) return undefined;
    const colon = skipSpace(text, end);
    if (text[colon] !== ":") return undefined;
    this.at = skipSpace(text, colon + 1);
    const name = text.slice(start + 1, end - 1);
    return name.includes("\\") ? decodeAll(name, JSON_ESCAPING) : name;
  }

  private atCloser(): boolean {
    return this.text[this.at] === (this.flags & OBJECT ? "}" : "]");
  }

  private close(): void {
    const saved = this.stack.pop() ?? 0;
    this.at++;
    if (this.flags & DOOMED) this.drop(Math.floor(saved / FLAGS));
    this.flags = saved % FLAGS;
    this.at = skipSpace(this.text, this.at);
  }

  private mapLink(itemStart: number, start: number, end: number): void {
    const written = this.text.slice(start, end);
    const link = decodeAll(written, JSON_ESCAPING);
    const mapped = this.map(link);
    if (mapped === null) {
      if ((this.stack.at(-1) ?? 0) & HOLDS_ENTRIES) this.flags |= DOOMED;
      else this.drop(itemStart);
    } else if (mapped !== link) {
      const escaping = written.includes("\\/") ? JSON_ESCAPING_SLASHES : JSON_ESCAPING;
      this.edits.push({ start, end, text: respell(written, link, mapped, escaping) });
    }
  }

  /** Removes the item that ends here, with the comma before it or, if that is gone, the one after it. */
  private drop(itemStart: number): void {
    const { text, edits } = this;
    while ((edits.at(-1)?.start ?? -1) >= itemStart) edits.pop();
    let before = itemStart - 1;
    while (isSpace(text.charCodeAt(before))) before--;
    if (text[before] === "," && before >= (edits.at(-1)?.end ?? 0)) {
      edits.push({ start: before, end: this.at, text: "" });
      return;
    }
    const after = skipSpace(text, this.at);
    edits.push({
      start: itemStart,
      end: text[after] === "," ? skipSpace(text, after + 1) : this.at,
      text: "",
    });
  }
}

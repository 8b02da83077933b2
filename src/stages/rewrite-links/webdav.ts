import { decodeAll, respellEdits } from "./edits.js";
import { HTML_ESCAPING } from "./html-references.js";
import { MarkupRewriter } from "./markup.js";
import { NOWHERE } from "./rewriter.js";
import { editUrl } from "./url-lists.js";

const MAX_PREFIXES = 64;

/** Maps the `href` elements of WebDAV's XML (RFC 4918, 14.7), by which clients learn the names of files. */
export class WebDavRewriter extends MarkupRewriter {
  readonly #map: (link: string) => string;
  /** The names that `href` has in this document: one for each prefix that was bound to the namespace `DAV:`. */
  readonly #hrefTags = new Set<string>();
  #namespaceStart = NOWHERE;
  #hrefStart = NOWHERE;

  constructor(map: (link: string) => string) {
    super();
    this.#map = map;
    this.inXml = true;
  }

  protected scan(last: boolean): number {
    this.tokenize(last);
    return this.#hrefStart === NOWHERE ? this.#namespaceStart : this.#hrefStart;
  }

  protected onValueStart(position: number): void {
    if (this.attribute === "xmlns" || this.attribute.startsWith("xmlns:")) this.#namespaceStart = position;
  }

  protected onValueEnd(end: number): void {
    const start = this.#namespaceStart;
    this.#namespaceStart = NOWHERE;
    if (start === NOWHERE || !this.isEditable(start, end) || this.slice(start, end) !== "DAV:") return;
    const prefix = this.attribute.slice("xmlns:".length);
    if (this.#hrefTags.size < MAX_PREFIXES) this.#hrefTags.add(prefix === "" ? "href" : `${prefix}:href`);
  }

  protected onTag(position: number, selfClosing: boolean): void {
    if (!selfClosing && this.#hrefTags.has(this.tag)) this.#hrefStart = position;
  }

  protected onText(position: number, ends: boolean): void {
    const from = this.#hrefStart;
    if (from === NOWHERE || !ends) return;
    this.#hrefStart = NOWHERE;
    if (!this.isEditable(from, position)) return;
    const written = this.slice(from, position);
    const href = decodeAll(written, HTML_ESCAPING);
    for (const { start, end, text } of respellEdits(editUrl(href, this.#map), written, href, HTML_ESCAPING)) {
      this.edits.push({ start: from + start, end: from + end, text });
    }
  }
}

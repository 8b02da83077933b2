import { CssScanner } from "./css.js";
import { decodeAll, type Edit, mapEmbedded, respellEdits, type UrlEditor } from "./edits.js";
import { attributeEditor, META_KEYS, metaEditor } from "./html-attributes.js";
import { HTML_ESCAPING } from "./html-references.js";
import { MarkupRewriter } from "./markup.js";
import { NOWHERE } from "./rewriter.js";
import { editJsonUrls, editPolicy } from "./url-lists.js";

/** Elements that hold text, not markup, and what ends each. */
const TEXT_END = new Map(
  ["iframe", "noembed", "noframes", "style", "textarea", "title", "xmp"].map((name) => [
    name,
    new RegExp(`</${name}[\\t\\n\\f\\r />]`, "gi"),
  ]),
).set("plaintext", /(?!)/g);

const allowsByHash = (policy: string, name: RegExp): boolean =>
  policy.split(/[;,]/).some((directive) => name.test(directive) && /'sha\d+-/i.test(directive));

/** Whether a content security policy allows styles by their hash, which any change would void. */
export const pinsStyles = (policy: string): boolean => allowsByHash(policy, /^\s*(?:style|default)-src/i);

/** The same for scripts. */
export const pinsScripts = (policy: string): boolean => allowsByHash(policy, /^\s*(?:script|default)-src/i);

/** The types of `script` that hold URLs as data. */
const URL_SCRIPT_TYPE = /^\s*(?:importmap|speculationrules)\s*$/i;

export interface HtmlOptions {
  readonly xml?: boolean;
  /** Leaves CSS as it is. */
  readonly stylesPinned?: boolean;
  /** Leaves import maps and speculation rules as they are. */
  readonly scriptsPinned?: boolean;
  /** The page is the value of a `srcdoc`. Those within it are left alone, which bounds the work. */
  readonly nested?: boolean;
}

/** Maps the URLs in the attributes and styles of a page. It holds back nothing but the URL that it is reading. */
export class HtmlRewriter extends MarkupRewriter {
  readonly #map: (link: string) => string;
  readonly #options: HtmlOptions;
  #stylesPinned: boolean;
  #scriptsPinned: boolean;
  /** For the value that is being read, if it matters. */
  #valueStart = NOWHERE;
  #editor: UrlEditor | undefined;
  /** The `content` of a `meta` element waits for the end of the tag, since its key may follow it. */
  #contentStart = NOWHERE;
  #contentEnd = NOWHERE;
  #contentEditor: UrlEditor | undefined;
  /** Present within a `style` element. */
  #css: CssScanner | undefined;
  /** Whether the tag that is being read opens an import map or speculation rules, and where their text starts. */
  #opensUrlScript = false;
  #urlScriptStart = NOWHERE;

  constructor(map: (link: string) => string, options: HtmlOptions = {}) {
    super();
    this.#map = map;
    this.#options = options;
    this.#stylesPinned = options.stylesPinned === true;
    this.#scriptsPinned = options.scriptsPinned === true;
    this.inXml = options.xml === true;
  }

  protected scan(last: boolean): number {
    this.tokenize(last);
    if (this.#urlScriptStart !== NOWHERE) return this.#urlScriptStart;
    if (this.#css) return this.#css.urlStart === NOWHERE ? this.#css.position : this.#css.urlStart;
    return this.#contentStart === NOWHERE ? this.#valueStart : this.#contentStart;
  }

  protected onValueStart(position: number): void {
    const { tag, attribute } = this;
    if (tag === "meta") {
      if (attribute === "content" || META_KEYS.has(attribute)) this.#valueStart = position;
      return;
    }
    if (tag[0] === "/" || (attribute === "style" && this.#stylesPinned)) return;
    const holdsPage = attribute === "srcdoc" && tag === "iframe" && !this.#options.nested;
    this.#editor = holdsPage ? (page) => this.#editsOfNested(page) : attributeEditor(tag, attribute);
    if (this.#editor || (tag === "script" && attribute === "type")) this.#valueStart = position;
  }

  protected onValueEnd(end: number): void {
    const start = this.#valueStart;
    this.#valueStart = NOWHERE;
    if (start === NOWHERE || !this.isEditable(start, end)) return;
    if (this.tag === "script" && this.attribute === "type") {
      this.#opensUrlScript = !this.#scriptsPinned && URL_SCRIPT_TYPE.test(this.slice(start, end));
    } else if (this.tag !== "meta") this.#editValue(start, end, this.#editor);
    else if (this.attribute !== "content") {
      this.#contentEditor ??= metaEditor(`${this.attribute}=${this.slice(start, end).toLowerCase()}`);
    } else if (this.#contentStart === NOWHERE) {
      this.#contentStart = start;
      this.#contentEnd = end;
    }
  }

  protected onTag(position: number, selfClosing: boolean): void {
    const { tag } = this;
    const opensUrlScript = this.#opensUrlScript;
    this.#opensUrlScript = false;
    if (tag === "meta") this.#endMeta(position);
    else if (tag === "svg" || tag === "/svg")
      this.inXml = this.#options.xml || (tag === "svg" && !selfClosing);
    if (this.inXml && selfClosing) return;
    const end = TEXT_END.get(tag);
    if (end) this.skipUntil(end);
    else if (tag === "script") this.skipScript();
    if (opensUrlScript) this.#urlScriptStart = position;
    if (tag === "style" && !this.#stylesPinned) this.#css = new CssScanner(position);
  }

  protected onText(position: number, ends: boolean): void {
    if (ends && this.#urlScriptStart !== NOWHERE) this.#endUrlScript(position);
    const css = this.#css;
    if (!css) return;
    for (const [start, end] of css.scan(this.slice(css.position, position))) {
      const text = this.isEditable(start, end) ? mapEmbedded(this.slice(start, end), this.#map) : undefined;
      if (text !== undefined) this.edits.push({ start, end, text });
    }
    if (ends) this.#css = undefined;
  }

  #endUrlScript(position: number): void {
    const from = this.#urlScriptStart;
    this.#urlScriptStart = NOWHERE;
    if (!this.isEditable(from, position)) return;
    for (const { start, end, text } of editJsonUrls(this.slice(from, position), this.#map)) {
      this.edits.push({ start: from + start, end: from + end, text });
    }
  }

  #endMeta(position: number): void {
    const start = this.#contentStart;
    if (start !== NOWHERE && this.isEditable(start, position)) {
      if (this.#contentEditor === editPolicy) {
        const policy = this.slice(start, this.#contentEnd);
        this.#stylesPinned ||= pinsStyles(policy);
        this.#scriptsPinned ||= pinsScripts(policy);
      }
      this.#editValue(start, this.#contentEnd, this.#contentEditor);
    }
    this.#contentStart = NOWHERE;
    this.#contentEditor = undefined;
  }

  #editValue(valueStart: number, valueEnd: number, editor: UrlEditor | undefined): void {
    if (!editor) return;
    const written = this.slice(valueStart, valueEnd);
    const value = written.includes("&") ? decodeAll(written, HTML_ESCAPING) : written;
    for (const { start, end, text } of respellEdits(
      editor(value, this.#map),
      written,
      value,
      HTML_ESCAPING,
    )) {
      this.edits.push({ start: valueStart + start, end: valueStart + end, text });
    }
  }

  #editsOfNested(page: string): Edit[] {
    const nested = new HtmlRewriter(this.#map, {
      nested: true,
      stylesPinned: this.#stylesPinned,
      scriptsPinned: this.#scriptsPinned,
    });
    nested.text = page;
    nested.scan(true);
    return nested.edits;
  }
}

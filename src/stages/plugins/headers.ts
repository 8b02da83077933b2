import { isHopByHop } from "../../http/field-names.js";
import { type Field, Fields, headerKey, headerText, trimBlanks } from "../../http/fields.js";
import type { PluginHeaders } from "./api.js";

const NOT_ASCII = /[\u0080-\uffff]/;

/** The gateway frames each message itself, so what a plugin says of these is ignored. */
const isFraming = (key: string): boolean => key === "content-length" || key === "expect" || isHopByHop(key);

/** Throws for text that could break out of its line. Undefined for a header that is the gateway's to write. */
export function lineOf(name: string, value: unknown): Field | undefined {
  if (typeof name !== "string") throw new TypeError("a header's name must be a string");
  if (typeof value !== "string" && typeof value !== "number" && typeof value !== "boolean") {
    throw new TypeError(`the value of the header ${JSON.stringify(name)} must be a string`);
  }
  const text = trimBlanks(String(value));
  const line = Fields.line(name, NOT_ASCII.test(text) ? Buffer.from(text).toString("latin1") : text);
  return isFraming(line.key) ? undefined : line;
}

/** The gateway's side of the headers that a plugin is given. */
export class HeaderEdits {
  readonly fields: Fields;
  /** The names, in lower case, that the plugin has set or removed. */
  touched: Set<string> | undefined;
  /** Once the hook has ended, changes are ignored: the message has moved on. */
  isOpen = true;
  /** Whether a change covers every spelling that a backend may take for the name, such as `X_Role` for `X-Role`. */
  readonly #coversSpellings: boolean;

  constructor(fields: Fields, coversSpellings: boolean) {
    this.fields = fields;
    this.#coversSpellings = coversSpellings;
  }

  add(line: Field): void {
    if (this.#touch(line.key)) this.fields.lines.push(line);
  }

  remove(key: string): void {
    if (isFraming(key) || !this.#touch(key)) return;
    const folded = this.#coversSpellings ? headerKey(key) : undefined;
    this.fields.deleteWhere(
      (line) => line.key === key || (folded !== undefined && headerKey(line.key) === folded),
    );
  }

  #touch(key: string): boolean {
    if (!this.isOpen) return false;
    this.touched ??= new Set();
    this.touched.add(key);
    return true;
  }
}

export class HeadersView implements PluginHeaders {
  readonly #edits: HeaderEdits;
  readonly #implied: Readonly<Record<string, string>>;

  /** `implied` are headers that the parser has taken out of the message, and that a plugin expects to find. */
  constructor(edits: HeaderEdits, implied: Readonly<Record<string, string>> = {}) {
    this.#edits = edits;
    this.#implied = implied;
  }

  get(name: string): string | undefined {
    const values = this.getAll(name);
    return values.length > 0 ? values.join(name.toLowerCase() === "cookie" ? "; " : ", ") : undefined;
  }

  getAll(name: string): string[] {
    const key = name.toLowerCase();
    const implied = this.#impliedValue(key);
    return implied === undefined ? this.#edits.fields.all(key).map(headerText) : [implied];
  }

  has(name: string): boolean {
    const key = name.toLowerCase();
    return this.#edits.fields.has(key) || this.#impliedValue(key) !== undefined;
  }

  set(name: string, value: string): void {
    const line = lineOf(name, value);
    if (!line) return;
    this.#edits.remove(line.key);
    this.#edits.add(line);
  }

  append(name: string, value: string): void {
    const line = lineOf(name, value);
    if (line) this.#edits.add(line);
  }

  delete(name: string): void {
    this.#edits.remove(name.toLowerCase());
  }

  /** Over a copy, so that the loop may change the headers. */
  [Symbol.iterator](): Iterator<[string, string]> {
    return [
      ...Object.entries(this.#implied).filter(([key]) => this.#impliedValue(key) !== undefined),
      ...this.#edits.fields.lines.map(({ key, value }): [string, string] => [key, headerText(value)]),
    ].values();
  }

  /** Undefined once a plugin has set or removed that header. */
  #impliedValue(key: string): string | undefined {
    if (!Object.hasOwn(this.#implied, key)) return undefined;
    const { fields, touched } = this.#edits;
    return fields.has(key) || touched?.has(key) ? undefined : this.#implied[key];
  }
}

import { parseDuration } from "../../../util/duration.js";
import { messageOf } from "../../../util/log.js";
import { compileRe2 } from "../../../util/regex.js";
import { booleanIn } from "../labels.js";
import type { MiddlewareValue } from "./definition.js";

const MAX_REGEX_LENGTH = 1024;
const MAX_LIST_LENGTH = 1000;
const NAME_SHOWN = 60;

/** The message is the rest of a sentence that starts with the option. */
export class OptionError extends Error {
  readonly option: string;

  constructor(option: string, message: string) {
    super(message);
    this.option = option;
  }
}

export type OptionWarner = (option: string, message: string) => void;

type ValueMap = { readonly [name: string]: MiddlewareValue };

export const isValueMap = (value: MiddlewareValue | undefined): value is ValueMap =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Foreign text as a message may show it. */
export const shownName = (name: string): string => name.slice(0, NAME_SHOWN).replace(/[^\x21-\x7e]/g, "?");

/**
 * Reads the options of one middleware, or of a section in it, by the types that Traefik gives them. It throws an
 * `OptionError` for a bad one. Names are asked for in lower case.
 */
export class OptionReader {
  readonly #path: string;
  readonly #warn: OptionWarner;
  readonly #values = new Map<string, MiddlewareValue>();
  #unread = new Set<string>();
  readonly #sections: OptionReader[] = [];

  /** `true` stands for a section with its defaults, as in the tag `….compress=true`. */
  constructor(path: string, value: MiddlewareValue, warn: OptionWarner) {
    this.#path = path;
    this.#warn = warn;
    if (value === null || value === "" || (typeof value !== "object" && /^true$/i.test(String(value))))
      return;
    if (!isValueMap(value)) throw new OptionError(path, "must hold options, or be true");
    for (const [written, each] of Object.entries(value)) {
      const name = written.toLowerCase();
      if (this.#values.has(name)) this.refuse(name, "is given twice, in different spellings; remove one");
      if (each !== null) this.#values.set(name, each);
    }
    this.#unread = new Set(this.#values.keys());
  }

  refuse(name: string, message: string): never {
    throw new OptionError(this.#pathOf(name), message);
  }

  warn(name: string, message: string): void {
    this.#warn(this.#pathOf(name), message);
  }

  /** Whether it is given. It counts as read. */
  has(name: string): boolean {
    return this.#take(name) !== undefined;
  }

  /** Undefined if it is absent or empty, which is the same to Traefik. */
  text(name: string): string | undefined {
    const value = this.#take(name);
    return (value !== undefined && this.#textOf(name, value)) || undefined;
  }

  requiredText(name: string): string {
    return this.text(name) ?? this.refuse(name, "is missing; add it");
  }

  flag(name: string): boolean | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    return booleanIn(text) ?? this.refuse(name, "must be true or false");
  }

  integer(name: string, least = 0): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^[-+]?\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    return this.refuse(name, `must be a whole number of at least ${least}`);
  }

  /** In milliseconds. A bare number is seconds. */
  duration(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const ms = /^\d{1,9}$/.test(text) ? Number(text) * 1000 : parseDuration(text);
    return ms !== undefined && ms >= 0 ? ms : this.refuse(name, 'must be a duration, such as "1m"');
  }

  /** Without empty entries. */
  list(name: string): string[] {
    const value = this.#take(name) ?? [];
    const entries = isValueMap(value) ? this.#byIndex(name, value) : value;
    const texts =
      typeof entries === "object"
        ? entries.map((entry) => this.#textOf(name, entry))
        : String(entries).split(",");
    if (texts.length > MAX_LIST_LENGTH) this.refuse(name, `has more than ${MAX_LIST_LENGTH} entries`);
    return texts.map((text) => text.trim()).filter((text) => text !== "");
  }

  /** Pairs whose names keep their spelling. */
  pairs(name: string): [name: string, value: string][] {
    const value = this.#take(name) ?? {};
    if (!isValueMap(value)) return this.refuse(name, "must be names with a value each");
    const entries = Object.entries(value);
    if (entries.length > MAX_LIST_LENGTH) this.refuse(name, `has more than ${MAX_LIST_LENGTH} entries`);
    return entries.map(([key, each]) => [key, this.#textOf(`${name}.${key}`, each)]);
  }

  section(name: string): OptionReader | undefined {
    const value = this.#take(name);
    if (value === undefined || value === false || value === "false") return undefined;
    const section = new OptionReader(this.#pathOf(name), value, this.#warn);
    this.#sections.push(section);
    return section;
  }

  /** Gives `source` back if it is an expression that may be used. */
  checkedRegex(name: string, source: string): string {
    if (source.length > MAX_REGEX_LENGTH) this.refuse(name, `is longer than ${MAX_REGEX_LENGTH} characters`);
    try {
      compileRe2(source);
    } catch (error) {
      this.refuse(name, `is not a regular expression: ${messageOf(error)}`);
    }
    return source;
  }

  /** An option that nobody has asked for may be a guard with a typing error. */
  refuseUnread(): void {
    for (const name of this.#unread) this.refuse(name, "is not a known option; correct or remove it");
    for (const section of this.#sections) section.refuseUnread();
  }

  #pathOf(name: string): string {
    return name === "" ? this.#path : `${this.#path}.${shownName(name.toLowerCase())}`;
  }

  #take(name: string): MiddlewareValue | undefined {
    this.#unread.delete(name);
    return this.#values.get(name);
  }

  #textOf(name: string, value: MiddlewareValue): string {
    if (value === null) return "";
    return typeof value === "object" ? this.refuse(name, "must be a single value") : String(value);
  }

  #byIndex(name: string, value: ValueMap): MiddlewareValue[] {
    if (!Object.keys(value).every((key) => /^\d{1,9}$/.test(key))) this.refuse(name, "must be a list");
    return Object.values(value);
  }
}

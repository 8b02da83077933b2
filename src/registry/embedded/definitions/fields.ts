import { parseDuration } from "../../../util/duration.js";
import { RegistryError } from "../../port.js";
import type { DefinitionSource } from "../storage/shapes.js";

export type FieldPath = readonly (string | number)[];

export const keyOf = (path: FieldPath): string =>
  path.map((step, at) => (typeof step === "number" ? `[${step}]` : at === 0 ? step : `.${step}`)).join("");

/** A mistake at a place in a definition. `message` may be Consul's own wording, which its clients rely on. */
export class DefinitionError extends RegistryError {
  readonly path: FieldPath;
  readonly reason: string;

  constructor(
    path: FieldPath,
    reason: string,
    message = `Invalid ${keyOf(path) || "definition"}: ${reason}`,
    status = 400,
  ) {
    super(message, status);
    this.path = path;
    this.reason = reason;
  }
}

export const fold = (key: string): string => key.toLowerCase().replaceAll("_", "");

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Clients also send the fields that they do not use, with empty values. */
export const isBlank = (value: unknown): boolean =>
  !value || (typeof value === "object" && Object.keys(value).length === 0);

/**
 * Reads the fields of one JSON object. Keys match in any case and with or without underscores, and null counts as
 * absent. As in Consul, files are read less strictly than requests: a single item may stand for a list, a number may
 * be in quotes, and text may be a number.
 */
export class FieldReader {
  readonly source: DefinitionSource;
  readonly path: FieldPath;
  readonly raw: Readonly<Record<string, unknown>>;
  /** Each key as it was written, by its form in lower case and without underscores. */
  readonly #keys = new Map<string, string>();
  readonly #read = new Set<string>();

  constructor(value: unknown, source: DefinitionSource, path: FieldPath = []) {
    if (!isObject(value)) throw new DefinitionError(path, "expected a JSON object");
    this.source = source;
    this.path = path;
    this.raw = value;
    for (const key of Object.keys(value))
      if (value[key] !== null && value[key] !== undefined) this.#keys.set(fold(key), key);
  }

  pathOf(name: string): FieldPath {
    return [...this.path, this.#keys.get(fold(name)) ?? name];
  }

  fail(name: string, reason: string): never {
    throw new DefinitionError(this.pathOf(name), reason);
  }

  get(name: string): unknown {
    this.#read.add(fold(name));
    const key = this.#keys.get(fold(name));
    return key === undefined ? undefined : this.raw[key];
  }

  text(name: string): string {
    return this.#text(this.get(name) ?? "", this.pathOf(name));
  }

  texts(name: string): string[] {
    return this.#items(name).map(([item, path]) => this.#text(item, path));
  }

  /** An object of texts, whose keys are the user's own. */
  textMap(name: string): Record<string, string> {
    const { raw = {}, path = [] } = this.object(name) ?? {};
    return Object.fromEntries(
      Object.entries(raw).map(([key, value]) => [key, this.#text(value ?? "", [...path, key])]),
    );
  }

  flag(name: string): boolean {
    const value = this.get(name) ?? false;
    if (this.source === "config" && (value === "true" || value === "false")) return value === "true";
    return typeof value === "boolean" ? value : this.fail(name, "expected true or false");
  }

  integer(name: string, least: number, most: number, absent = 0): number {
    const given = this.get(name) ?? absent;
    const value =
      this.source === "config" && typeof given === "string" && /^\d+$/.test(given) ? Number(given) : given;
    if (typeof value === "number" && Number.isInteger(value) && value >= least && value <= most) return value;
    return this.fail(name, `expected a whole number from ${least} to ${most}`);
  }

  /** In milliseconds, and 0 if it is absent. In a request, a number counts nanoseconds, as Go writes them. */
  duration(name: string): number {
    const value = this.get(name) ?? "";
    if (value === "" || value === 0) return 0;
    const text = typeof value === "number" && this.source === "api" ? `${value}ns` : value;
    const ms = typeof text === "string" ? parseDuration(text.trim()) : undefined;
    return ms !== undefined && ms >= 0
      ? ms
      : this.fail(name, 'expected a duration with a unit, such as "10s"');
  }

  object(name: string): FieldReader | undefined {
    const value = this.get(name);
    return value === undefined ? undefined : new FieldReader(value, this.source, this.pathOf(name));
  }

  objects(name: string): FieldReader[] {
    return this.#items(name).map(([item, path]) => new FieldReader(item, this.source, path));
  }

  /** The keys that nothing has asked for. */
  unread(): string[] {
    return [...this.#keys].filter(([folded]) => !this.#read.has(folded)).map(([, key]) => key);
  }

  /** Refuses the keys that were not read, since a misspelt one would silently lose a setting. */
  finish(...ignored: string[]): void {
    for (const name of ignored) this.get(name);
    const unknown = this.unread().find((key) => !isBlank(this.raw[key]));
    if (unknown !== undefined) this.fail(unknown, "unknown field");
  }

  #items(name: string): [unknown, FieldPath][] {
    const value = this.get(name) ?? [];
    const path = this.pathOf(name);
    if (Array.isArray(value)) return value.map((item, at) => [item, [...path, at]]);
    return this.source === "config" ? [[value, path]] : this.fail(name, "expected a list");
  }

  #text(value: unknown, path: FieldPath): string {
    if (typeof value === "string") return value;
    if (this.source === "config" && (typeof value === "number" || typeof value === "boolean"))
      return String(value);
    throw new DefinitionError(path, "expected a string");
  }
}

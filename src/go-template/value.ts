/**
 * What a template computes with. As in Go, an int (`bigint`, 64 bits) and a float (`number`) are different
 * types. `null` is nil, an array is a slice, and a `Map` is a map with string keys.
 */
export type Value =
  | null
  | boolean
  | bigint
  | number
  | string
  | readonly Value[]
  | Map<string, Value>
  | Struct
  | Missing
  | Complex
  | TemplateFunction;

/** A function or method that a template may call. Whatever it throws is reported with the place of the call. */
export interface TemplateFunction {
  /** The number of arguments, or the least and the most (which may be `Infinity`). */
  readonly arity: number | readonly [least: number, most: number];
  /** Lets `Missing` arguments through. Otherwise one is an error that names its key. */
  readonly acceptsMissing?: boolean;
  readonly call: (args: readonly Value[], caller: Caller) => Value;
}

/** The render that a function is called from. */
export interface Caller {
  /** The output of a defined template. Its work counts towards the limits of the render. */
  execute(name: string, dot: Value): string;
}

export type Functions = Readonly<Record<string, TemplateFunction>>;

export interface StructOptions {
  /** The type's name, for error messages and `%T`. */
  readonly name?: string;
  readonly methods?: Functions;
  /** How the struct prints, like Go's `String` method. The default is its fields in braces. */
  readonly string?: () => string;
}

type StructFields = Readonly<Record<string, Value>>;

/** A Go struct: its fields print in the order given, and asking for an unknown one is an error. */
export class Struct {
  readonly #fields: StructFields;

  constructor(
    fields: StructFields,
    readonly options: StructOptions = {},
  ) {
    this.#fields = fields;
  }

  get fields(): StructFields {
    return this.#fields;
  }

  field(name: string): Value | undefined {
    return own(this.#fields, name);
  }
}

/** How to compute each field of a struct from a record. */
export type Getters<T> = Readonly<Record<string, (record: T) => Value>>;

/** A struct that computes a field when it is read, so that thousands of wide records cost little. */
export class StructView<T> extends Struct {
  readonly #record: T;
  readonly #getters: Getters<T>;

  constructor(record: T, getters: Getters<T>, options: StructOptions) {
    super({}, options);
    this.#record = record;
    this.#getters = getters;
  }

  override get fields(): StructFields {
    return Object.fromEntries(Object.entries(this.#getters).map(([name, get]) => [name, get(this.#record)]));
  }

  override field(name: string): Value | undefined {
    return own(this.#getters, name)?.(this.#record);
  }
}

/** Makes a list a named slice type, which has methods. */
export function withMethods(list: Value[], methods: Functions): readonly Value[] {
  return Object.assign(list, { methods });
}

export function methodsOf(value: Value): Functions | undefined {
  if (value instanceof Struct) return value.options.methods;
  return isList(value) && "methods" in value ? (value.methods as Functions) : undefined;
}

/** A map whose elements have a zero value, which `index` gives for an absent key: `""` for strings. */
export class TypedMap extends Map<string, Value> {
  constructor(
    readonly zero: Value,
    entries?: Iterable<readonly [string, Value]>,
  ) {
    super(entries);
  }
}

/** Something unset. It is false and compares like `""`, but printing it is an error, which gives `reason`. */
export class Missing {
  constructor(
    readonly key: string,
    readonly reason: string = `${key} is not set`,
  ) {}
}

/** The value of a literal such as `1+2i`. */
export class Complex {
  constructor(
    readonly real: number,
    readonly imaginary: number,
  ) {}
}

export function isList(value: Value): value is readonly Value[] {
  return Array.isArray(value);
}

export function isFunction(value: Value): value is TemplateFunction {
  return typeof value === "object" && value !== null && "call" in value;
}

/** Looks a name up without ever reaching a prototype. */
export function own<T>(record: Readonly<Record<string, T>> | undefined, name: string): T | undefined {
  return record !== undefined && Object.hasOwn(record, name) ? record[name] : undefined;
}

export function isTrue(value: Value): boolean {
  if (typeof value === "number") return value !== 0; // NaN is true in Go
  if (typeof value !== "object") return Boolean(value);
  if (value === null || value instanceof Missing) return false;
  if (isList(value)) return value.length > 0;
  if (value instanceof Map) return value.size > 0;
  if (value instanceof Complex) return value.real !== 0 || value.imaginary !== 0;
  return true;
}

export function typeName(value: Value): string {
  if (typeof value === "string" || value instanceof Missing) return "string";
  if (typeof value === "bigint") return "int";
  if (typeof value === "number") return "float64";
  if (typeof value === "boolean") return "bool";
  if (value === null) return "<nil>";
  if (isList(value)) return "[]interface {}";
  if (value instanceof TypedMap && value.zero !== null) return `map[string]${typeName(value.zero)}`;
  if (value instanceof Map) return "map[string]interface {}";
  if (value instanceof Struct) return value.options.name ?? "struct";
  return value instanceof Complex ? "complex128" : "func";
}

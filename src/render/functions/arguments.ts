import { isList, type TemplateFunction, typeName, type Value } from "../../go-template/index.js";

/** Checks the type of an argument. */
type Parameter<T> = (value: Value) => T;

export function wrongType(wanted: string, value: Value): Error {
  return new Error(`wrong type for value: want ${wanted}, got ${typeName(value)}`);
}

export const anything: Parameter<Value> = (value) => value;

export function string(value: Value): string {
  if (typeof value !== "string") throw wrongType("string", value);
  return value;
}

export function integer(value: Value): bigint {
  if (typeof value !== "bigint") throw wrongType("int", value);
  return value;
}

/** Nil is an empty slice, as in Go. */
export function list(value: Value): readonly Value[] {
  if (value === null) return [];
  if (!isList(value)) throw wrongType("a list", value);
  return value;
}

/** Nil is an empty map, as in Go. */
export function dictionary(value: Value): Map<string, Value> {
  if (value === null) return new Map();
  if (!(value instanceof Map)) throw wrongType("a map", value);
  return value;
}

/** A map that the template has made. One of any other class is part of a record, which other renders share. */
export function ownDictionary(value: Value): Map<string, Value> {
  const map = dictionary(value);
  if (map.constructor !== Map) throw wrongType("map[string]interface {}", value);
  return map;
}

/** A function with any number of arguments, from `least` on. */
export function variadic(least: number, body: (args: readonly Value[]) => Value): TemplateFunction {
  return { arity: [least, Infinity], call: body };
}

/** A function with a fixed list of parameters. */
export function define<Args extends unknown[]>(
  parameters: { [At in keyof Args]: Parameter<Args[At]> },
  body: (...args: NoInfer<Args>) => Value,
): TemplateFunction {
  return {
    arity: parameters.length,
    call: (args) => body(...(parameters.map((check, at) => check(args[at] ?? null)) as Args)),
  };
}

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

import { builtins } from "./builtins.js";
import { render } from "./evaluator.js";
import type { RenderOptions } from "./options.js";
import { parse } from "./parser.js";
import { type Delimiters, SourceText } from "./source.js";
import type { Functions, Value } from "./value.js";

export const BUILTIN_NAMES: readonly string[] = Object.keys(builtins);

export { compareStrings, fromBytes, mend, sortedEntries, toBytes } from "./bytes.js";
export { display, join, print } from "./format/print.js";
export { printf } from "./format/printf.js";
export { checkLength, MAX_NESTING, MAX_OUTPUT } from "./limits.js";
export type { OutputOrigin, RenderOptions } from "./options.js";
export { type Delimiters, TemplateError } from "./source.js";
export type { Functions, Getters, StructOptions, TemplateFunction, Value } from "./value.js";
export { isList, isTrue, Missing, Struct, StructView, TypedMap, typeName, withMethods } from "./value.js";

export interface GoTemplate {
  /** Throws a `TemplateError`. A template keeps no state, so it can be rendered again and again. */
  render(data: Value, options?: RenderOptions): string;
}

/**
 * Parses the language of Go's text/template, or throws a `TemplateError` whose file is `name`.
 * `functions` add to the built-in ones, and replace those of the same name.
 */
export function parseTemplate(
  name: string,
  text: string,
  functions: Functions = {},
  delimiters?: Delimiters,
): GoTemplate {
  const program = parse(
    new SourceText(name, text, delimiters),
    new Map(Object.entries({ ...builtins, ...functions })),
  );
  return { render: (data, options = {}) => render(program, data, options) };
}

import { mend } from "./bytes.js";
import { and, checkArity, invoke, or } from "./calls.js";
import { index, length, slice } from "./collections.js";
import { equal, less } from "./compare.js";
import { escapeHtml, escapeJs, escapeQuery } from "./escapes.js";
import { NO_VALUE, print, println } from "./format/print.js";
import { printf } from "./format/printf.js";
import {
  type Caller,
  type Functions,
  isFunction,
  isTrue,
  type TemplateFunction,
  typeName,
  type Value,
} from "./value.js";

function comparison(test: (a: Value, b: Value) => boolean): TemplateFunction {
  return { arity: 2, acceptsMissing: true, call: ([a = null, b = null]) => test(a, b) };
}

function printer(format: (args: readonly Value[]) => string, least = 0): TemplateFunction {
  return { arity: [least, Infinity], call: (args) => mend(format(args)) };
}

function escaper(encode: (text: string) => string): TemplateFunction {
  return printer((args) => encode(mend(print(args.map((value) => value ?? NO_VALUE)))));
}

function call([target = null, ...args]: readonly Value[], caller: Caller): Value {
  if (!isFunction(target)) throw new Error(`non-function of type ${typeName(target)}`);
  checkArity(target, args.length);
  return invoke(target, args, caller);
}

export const builtins: Functions = {
  and,
  or,
  not: { arity: 1, acceptsMissing: true, call: ([value = null]) => !isTrue(value) },
  call: { arity: [1, Infinity], acceptsMissing: true, call },

  len: { arity: 1, acceptsMissing: true, call: ([item = null]) => length(item) },
  index: { arity: [1, Infinity], call: index },
  slice: { arity: [1, 4], call: slice },

  eq: {
    arity: [2, Infinity],
    acceptsMissing: true,
    call: ([first = null, ...others]) => others.some((other) => equal(first, other)),
  },
  ne: comparison((a, b) => !equal(a, b)),
  lt: comparison(less),
  le: comparison((a, b) => less(a, b) || equal(a, b)),
  gt: comparison((a, b) => !less(a, b) && !equal(a, b)),
  ge: comparison((a, b) => !less(a, b)),

  print: printer(print),
  println: printer(println),
  printf: printer(([format = null, ...args]) => {
    if (typeof format !== "string")
      throw new Error(`the format has type ${typeName(format)}; should be string`);
    return printf(format, args);
  }, 1),

  html: escaper(escapeHtml),
  js: escaper(escapeJs),
  urlquery: escaper(escapeQuery),
};

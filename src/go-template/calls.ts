import { checkLength } from "./limits.js";
import { type Caller, Missing, type TemplateFunction, type Value } from "./value.js";

function last(args: readonly Value[]): Value {
  return args.at(-1) ?? null;
}

// The evaluator short-circuits `and` and `or`. So they are called only if no argument before the last has decided
// the result.
export const and: TemplateFunction = { arity: [1, Infinity], acceptsMissing: true, call: last };
export const or: TemplateFunction = { ...and };

export function checkArity({ arity }: TemplateFunction, given: number): void {
  const least = typeof arity === "number" ? arity : arity[0];
  const most = typeof arity === "number" ? arity : arity[1];
  if (given >= least && given <= most) return;
  const wanted = least === most ? least : most === Infinity ? `at least ${least}` : `${least} to ${most}`;
  throw new Error(`wrong number of args: want ${wanted}, got ${given}`);
}

export function invoke(target: TemplateFunction, args: readonly Value[], caller: Caller): Value {
  if (!target.acceptsMissing) {
    for (const value of args) if (value instanceof Missing) throw new Error(value.reason);
  }
  const result = target.call(args, caller);
  return typeof result === "string" ? checkLength(result) : result;
}

// What every call into a plugin's code needs.
import { inspect } from "node:util";
import { within } from "../../util/within.js";

const RESULT_TIMEOUT_MS = 30_000;

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === "function";

/** Rejects if `work` takes too long. */
export async function inTime<T>(work: PromiseLike<T>, ms = RESULT_TIMEOUT_MS): Promise<T> {
  const result = Promise.resolve(work);
  if (await within(ms, result)) return result;
  throw new Error(`no result within ${ms / 1000} s`);
}

/** A plugin may throw any value, even one that cannot be made a string. */
export function describeThrown(thrown: unknown, detail: "briefly" | "with its stack"): string {
  if (!(thrown instanceof Error)) return inspect(thrown, { breakLength: Number.POSITIVE_INFINITY });
  const text = (detail === "with its stack" && thrown.stack) || `${thrown.name}: ${thrown.message}`;
  return text.replace(/\s*\n\s*/g, " ");
}

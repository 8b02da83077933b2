import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { COMMAND } from "../support/gateway.js";

/** Imports a module of the build that holds the command. */
export const load = (path) => import(pathToFileURL(join(dirname(resolve(COMMAND)), "..", path)).href);

export const bytes = (text) => Buffer.from(text, "latin1");

/** What `work` returns, or undefined if it refuses its input with an error of class `Refusal`. */
export function unlessRefused(Refusal, work) {
  try {
    return work();
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

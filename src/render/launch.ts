import { accessSync, constants, statSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { anyGlob } from "./glob.js";
import type { EnvironmentRules } from "./spec.js";

/** The variables that the rules leave a program. Those that they take away are there, as undefined. */
export function environmentOf(inherited: NodeJS.ProcessEnv, rules: EnvironmentRules = {}): NodeJS.ProcessEnv {
  const { pristine, custom = [], allowlist = [], denylist } = rules;
  const isAllowed = anyGlob(allowlist.length > 0 ? allowlist : ["*"]);
  const isDenied = anyGlob(denylist);
  const env = new Map<string, string | undefined>();
  for (const name of Object.keys({ ...process.env, ...inherited })) {
    env.set(name, !pristine && isAllowed(name) && !isDenied(name) ? inherited[name] : undefined);
  }
  for (const pair of custom) {
    const name = pair.slice(0, pair.indexOf("="));
    const own = (Object.hasOwn(inherited, name) && inherited[name]) || "";
    // `PATH=$PATH:/opt/bin` extends a variable. Any other `$` is text, as it may be in a password.
    const value = pair
      .slice(name.length + 1)
      .replace(/\$(\w+)|\$\{(\w+)\}/g, (written, bare, braced) =>
        (bare ?? braced) === name ? own : written,
      );
    env.set(name, value);
  }
  return Object.fromEntries(env);
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Looks for the program on our own PATH, since its environment may have none. */
export function located([program = "", ...args]: readonly string[]): string[] {
  const folders = program.includes("/") ? [] : (process.env.PATH?.split(delimiter) ?? []);
  return [folders.map((folder) => resolve(folder, program)).find(isProgram) ?? program, ...args];
}

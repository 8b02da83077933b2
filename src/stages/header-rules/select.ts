import { compileLines, type LineTemplate } from "../../gateway/placeholders/lines.js";
import type { HeaderRules } from "./index.js";

export interface CompiledRules {
  /** In lower case: the names under `remove` and `set`, whose present lines go. */
  readonly cleared: readonly string[];
  readonly set: readonly LineTemplate[];
  readonly add: readonly LineTemplate[];
  /** In lower case: every name that a rule has. Empty if there is no rule. */
  readonly keys: readonly string[];
}

/** Compiles those rules whose header's name, in lower case, is `wanted`. */
export function selectRules(rules: HeaderRules, wanted: (key: string) => boolean): CompiledRules {
  const cleared = [...(rules.remove ?? []), ...Object.keys(rules.set ?? {})]
    .map((name) => name.toLowerCase())
    .filter(wanted);
  const set = compileLines(rules.set, rules.literal).filter(({ key }) => wanted(key));
  const add = compileLines(rules.add, rules.literal).filter(({ key }) => wanted(key));
  return { cleared, set, add, keys: [...cleared, ...add.map(({ key }) => key)] };
}

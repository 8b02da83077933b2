import {
  BUILTIN_NAMES,
  type Functions,
  parseTemplate,
  TemplateError,
  TypedMap,
  type Value,
} from "../go-template/index.js";
import type { Dependency, DependencyLookup } from "./dependency.js";
import { collections } from "./functions/collections.js";
import { encodings } from "./functions/encodings.js";
import { json } from "./functions/json.js";
import { numbers } from "./functions/numbers.js";
import { RenderPass } from "./functions/pass.js";
import { queries } from "./functions/queries.js";
import { regexps } from "./functions/regexps.js";
import { scratch } from "./functions/scratch.js";
import { strings } from "./functions/strings.js";
import { timestamp } from "./functions/timestamp.js";
import { toYAML } from "./functions/yaml.js";
import { anyGlob } from "./glob.js";
import { checkSandbox } from "./sandbox.js";
import type { LanguageOptions } from "./spec.js";

export interface RenderResult {
  /** Absent while `waitingFor` is not empty. */
  readonly text: string | undefined;
  readonly used: Dependency[];
  /** The IDs of the dependencies whose data is outstanding, and of the keys that must exist and do not. */
  readonly waitingFor: string[];
}

export interface CompiledTemplate {
  /** Throws a `TemplateError` only if all the data that the template read had arrived. */
  render(lookup: DependencyLookup): RenderResult;
}

/** Go's option `missingkey=zero`, which consul-template sets. */
function zeroValue(_key: string, map: ReadonlyMap<string, Value>): Value {
  return map instanceof TypedMap ? map.zero : null;
}

/** Go's option `missingkey=error`. */
function refuseKey(key: string): never {
  throw new Error(`map has no entry for key ${JSON.stringify(key)}`);
}

function withoutDenied(functions: Functions, denylist: readonly string[] | undefined): Functions {
  const denied = [...BUILTIN_NAMES, ...Object.keys(functions)].filter(anyGlob(denylist));
  const call = (): never => {
    throw new Error("the function is disabled by function_denylist");
  };
  return {
    ...functions,
    ...Object.fromEntries(denied.map((name) => [name, { arity: [0, Infinity] as const, call }])),
  };
}

/** Parses a template with consul-template's functions, or throws a `TemplateError`. */
export function compile(name: string, text: string, options: LanguageOptions = {}): CompiledTemplate {
  const { delimiters, errorOnMissingKey, functionDenylist, sandboxPath } = options;
  const onMissingKey = errorOnMissingKey ? refuseKey : zeroValue;
  let pass: RenderPass;
  const functions: Functions = {
    ...queries(() => pass),
    ...collections,
    ...strings,
    ...regexps,
    ...encodings,
    ...json,
    ...numbers,
    scratch: scratch(() => pass.scratch),
    timestamp,
    toYAML,
  };
  const template = parseTemplate(name, text, withoutDenied(functions, functionDenylist), delimiters);
  return {
    render(lookup) {
      pass = new RenderPass((dependency) => {
        if (sandboxPath && dependency.kind === "file") checkSandbox(sandboxPath, dependency.name);
        return lookup(dependency);
      });
      let output: string | undefined;
      try {
        output = template.render(null, { onMissingKey, keepBytes: true });
      } catch (error) {
        // The error may come from the empty value that stands in for missing data. If it does not, the next render
        // throws it again.
        if (pass.complete || !(error instanceof TemplateError)) throw error;
      }
      return { text: pass.complete ? output : undefined, used: pass.used, waitingFor: pass.waitingFor };
    },
  };
}

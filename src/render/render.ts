import {
  BUILTIN_NAMES,
  type Functions,
  parseTemplate,
  TemplateError,
  TypedMap,
  type Value,
} from "../go-template/index.js";
import type { Dependency, DependencyLookup } from "./dependency.js";
import { cluster } from "./functions/cluster.js";
import { collections } from "./functions/collections.js";
import { encodings } from "./functions/encodings.js";
import { environment } from "./functions/environment.js";
import { json } from "./functions/json.js";
import { numbers } from "./functions/numbers.js";
import { RenderPass, type SideFile } from "./functions/pass.js";
import { queries } from "./functions/queries.js";
import { regexps } from "./functions/regexps.js";
import { scratch } from "./functions/scratch.js";
import { strings } from "./functions/strings.js";
import { timestamp } from "./functions/time.js";
import { writeToFile } from "./functions/write-to-file.js";
import { toYAML } from "./functions/yaml.js";
import { anyGlob } from "./glob.js";
import { checkSandbox } from "./sandbox.js";
import type { LanguageOptions } from "./spec.js";

export interface RenderResult {
  /** Absent while `waitingFor` is not empty. */
  readonly text: string | undefined;
  /** The calls of `writeToFile`, which count only if there is a text. */
  readonly sideFiles: readonly SideFile[];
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

/** The functions that few templates use, by what their names start with. */
const FAMILIES: Readonly<Record<string, () => Promise<{ functions: Functions }>>> = {
  parseYAML: () => import("./functions/parse-yaml.js"),
  sockaddr: () => import("./functions/sockaddr/index.js"),
  spew_: () => import("./functions/spew.js"),
  sprig_: () => import("./functions/sprig/index.js"),
  toTOML: () => import("./functions/toml.js"),
};

/** Loads the families of functions that a template's text mentions. */
export async function familiesFor(text: string): Promise<Functions> {
  const mentioned = Object.entries(FAMILIES).filter(([start]) => text.includes(start));
  return Object.assign(
    {},
    ...(await Promise.all(mentioned.map(async ([, load]) => (await load()).functions))),
  );
}

/** Parses a template with consul-template's functions, or throws a `TemplateError`. */
export function compile(
  name: string,
  text: string,
  options: LanguageOptions = {},
  families: Functions = {},
): CompiledTemplate {
  const { delimiters, errorOnMissingKey, functionDenylist, sandboxPath } = options;
  const onMissingKey = errorOnMissingKey ? refuseKey : zeroValue;
  let pass: RenderPass;
  const functions: Functions = {
    ...queries(() => pass),
    ...cluster(() => pass),
    ...families,
    ...environment,
    ...collections,
    ...strings,
    ...regexps,
    ...encodings,
    ...json,
    ...numbers,
    scratch: scratch(() => pass.scratch),
    timestamp,
    toYAML,
    writeToFile: writeToFile(() => pass, sandboxPath),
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
      const { complete, sideFiles, used, waitingFor } = pass;
      return { text: complete ? output : undefined, sideFiles, used, waitingFor };
    },
  };
}

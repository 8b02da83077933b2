import type { z } from "zod";
import { keyOf } from "./fold.js";
import { type Problem, Report } from "./problem.js";
import { checkFile, checkWriter } from "./rules.js";
import { applicationName } from "./schema/application.js";
import { type Application, applicationSchema, type Config, configSchema } from "./schema.js";
import { decode, readBytes } from "./syntax/decode.js";
import { parseJson } from "./syntax/json.js";
import { type Environment, render } from "./syntax/render.js";
import { type Node, verbatim } from "./syntax/tree.js";
import { parseYaml } from "./syntax/yaml.js";
import { type Draft, validate } from "./validate.js";
import { KV_SETTING_RULES, warnOfApplication } from "./warnings/application.js";
import { warnOfFile } from "./warnings/file.js";
import { warnOfEnvironmentVariables } from "./warnings/placeholders.js";
import { applyRules } from "./warnings/rule.js";

export { formatProblem, type Problem } from "./problem.js";

export interface LoadOptions {
  /** What the template sees as `.Env`. The default is the environment of the process. */
  readonly env?: Environment;
  /** On a reload, the configuration in force. */
  readonly previous?: Config;
  /** Whether the gateway also reads applications from KV, if that is known. */
  readonly readsKv?: boolean;
}

export interface Loaded {
  /** Absent exactly when one of the problems is an error. */
  readonly config?: Config;
  readonly problems: Problem[];
}

export const emptyConfig = (): Config => configSchema.parse({});

/** The content decides, since the default path ends in `.json` whatever is mounted there. */
function isYaml(path: string, text: string): boolean {
  if (/^\s*\/[/*]/.test(text)) return false;
  if (/\.ya?ml$/i.test(path)) return true;
  return /\.jsonc?$/i.test(path) ? /^\s*(---|#|%|[\w$]+:)/.test(text) : !/^\s*[[{]/.test(text);
}

function readTree(path: string, env: Environment, report: Report): Node | undefined {
  const bytes = readBytes(path, report);
  const text = bytes && decode(bytes, report);
  const source = text === undefined ? undefined : render(text, env, report);
  if (!source) return undefined;
  const tree = (isYaml(path, source.text) ? parseYaml : parseJson)(source, report);
  if (tree || report.failed) return tree;
  return report.error("is empty, or holds only comments; write {} for a gateway without settings");
}

/** Reads and checks a configuration file, and contacts nothing. Bad input gives problems, never an exception. */
export function loadConfigFile(path: string, options: LoadOptions = {}): Loaded {
  const { env = process.env, previous, readsKv } = options;
  const report = new Report(path);
  const tree = readTree(path, env, report);
  const rules = (draft: Draft, accepted: Config | undefined): void => {
    checkFile(draft, previous);
    warnOfEnvironmentVariables(draft, true);
    if (accepted) warnOfFile(draft, accepted, { env, readsKv });
  };
  const config = tree && validate(tree, configSchema, { report, rules });
  return { config, problems: report.problems() };
}

export interface ApplicationOptions {
  /** What problems give as their file, such as a KV key. The default is the name. */
  readonly source?: string;
  /** Whether the gateway has an `authentication` section, without which `auth.writer` is an error. */
  readonly authenticated?: boolean;
  /** The configuration of the gateway that is to serve it, for the warnings that depend on that. */
  readonly gateway?: Config;
}

/** Checks one application given as JSON. It is no template: whoever writes it must not read our environment. */
export function parseApplication(
  name: string,
  json: string | Uint8Array,
  { source = name, gateway, authenticated = gateway?.authentication !== undefined }: ApplicationOptions = {},
): { readonly application?: Application; readonly problems: Problem[] } {
  const report = new Report(source);
  const text = decode(json, report);
  const tree = text === undefined ? undefined : parseJson(verbatim(text), report);
  if (!tree && !report.failed) report.error('is empty; an application needs "backend" and "routing"');
  for (const { message } of applicationName.safeParse(name).error?.issues ?? []) {
    report.error(`bad name: ${message}`);
  }
  const application =
    tree &&
    validate(tree, applicationSchema, {
      key: keyOf("applications", name),
      report,
      rules(draft, accepted) {
        checkWriter(draft, [], authenticated);
        warnOfEnvironmentVariables(draft, false);
        if (accepted) warnOfApplication(draft, [], { name, gateway });
      },
    });
  return { application, problems: report.problems() };
}

/** Checks a section given as JSON in the KV key `source`. It is no template either. */
export function parseSection<Value>(
  schema: z.ZodType<Value>,
  json: Uint8Array,
  source: string,
): { readonly value?: Value; readonly problems: Problem[] } {
  const report = new Report(source);
  const text = decode(json, report);
  const tree = text === undefined ? undefined : parseJson(verbatim(text), report);
  if (!tree && !report.failed) report.error("is empty; give it a JSON object, or delete the key");
  const rules = (draft: Draft): void => applyRules(draft, [], KV_SETTING_RULES, undefined);
  const value = tree && validate(tree, schema, { report, rules });
  return { value, problems: report.problems() };
}

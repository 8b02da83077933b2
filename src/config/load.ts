import type { z } from "zod";
import type { ConfigExtension } from "./extension.js";
import { removedGuards } from "./guards.js";
import { keyOf } from "./normalize.js";
import { type Problem, Report } from "./problem.js";
import { checkFile } from "./rules.js";
import { applicationName } from "./schema/application.js";
import { type Application, type Config, composeSchemas, type Schemas, type StageSections } from "./schema.js";
import { decode, readBytes } from "./syntax/decode.js";
import { parseJson } from "./syntax/json.js";
import type { ObjectCopy } from "./syntax/object.js";
import { type Environment, render } from "./syntax/render.js";
import { type SyntaxNode, verbatim } from "./syntax/tree.js";
import { parseYaml } from "./syntax/yaml.js";
import { type ValidationContext, validate } from "./validate.js";
import { warnOfApplication } from "./warnings/application.js";
import { warnOfFile } from "./warnings/file.js";
import { warnOfEnvironmentVariables } from "./warnings/placeholders.js";
import { applyRules, type Rule } from "./warnings/rule.js";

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

/** The content decides, since the default path ends in `.json` whatever is mounted there. */
function isYaml(path: string, text: string): boolean {
  if (/^\s*\/[/*]/.test(text)) return false;
  if (/\.ya?ml$/i.test(path)) return true;
  return /\.jsonc?$/i.test(path) ? /^\s*(---|#|%|[\w$]+:)/.test(text) : !/^\s*[[{]/.test(text);
}

function readTree(path: string, env: Environment, report: Report): SyntaxNode | undefined {
  const bytes = readBytes(path, report);
  const text = bytes && decode(bytes, report);
  const source = text === undefined ? undefined : render(text, env, report);
  if (!source) return undefined;
  const tree = (isYaml(path, source.text) ? parseYaml : parseJson)(source, report);
  if (tree || report.failed) return tree;
  return report.error("is empty, or holds only comments; write {} for a gateway without settings");
}

/** Parses JSON from the KV store. It is no template: whoever writes it must not read our environment. */
function readJson(json: string | Uint8Array, report: Report, ifEmpty: string): SyntaxNode | undefined {
  const text = decode(json, report);
  const tree = text === undefined ? undefined : parseJson(verbatim(text), report);
  return tree || report.failed ? tree : report.error(ifEmpty);
}

export interface ApplicationOptions {
  /** What problems give as their file, such as a KV key. The default is the name. */
  readonly source?: string;
  /** The configuration of the gateway that is to serve it. Absent: the checks that depend on it are left out. */
  readonly gateway?: Config;
}

/** Reads and checks configurations, and contacts nothing. Bad input gives problems, never an exception. */
export interface Loader extends Schemas {
  loadConfigFile(path: string, options?: LoadOptions): Loaded;
  /** The same checks for an object, which is no template. Its problems have a key, but no line. */
  loadConfigObject(copy: ObjectCopy, options?: LoadOptions): Loaded;
  /** Checks one application that is given as JSON. */
  parseApplication(
    name: string,
    json: string | Uint8Array,
    options?: ApplicationOptions,
  ): { readonly application?: Application; readonly problems: Problem[] };
  emptyConfig(): Config;
  stageSectionsOf(config: Config): StageSections;
  /** The protection that a reload has removed, in words for the log. */
  removedGuards(previous: Config, next: Config): string[];
}

/** `extensions` are what the stages add. */
export function createLoader(extensions: readonly ConfigExtension[]): Loader {
  const { configSchema, applicationSchema } = composeSchemas(extensions);
  const stageKeys = extensions.flatMap(({ topLevelKeys = {} }) => Object.keys(topLevelKeys));
  const stageRules = extensions.flatMap((extension) => extension.applicationWarnings ?? []);
  const check = (
    tree: SyntaxNode,
    report: Report,
    options: LoadOptions,
    isTemplate: boolean,
  ): Config | undefined => {
    const { env = process.env, previous, readsKv } = options;
    const rules = (validation: ValidationContext, accepted: Config | undefined): void => {
      checkFile(validation, previous, extensions);
      warnOfEnvironmentVariables(validation, isTemplate);
      if (accepted) warnOfFile(validation, accepted, { env, readsKv }, extensions);
    };
    return validate(tree, configSchema, { report, rules });
  };
  return {
    configSchema,
    applicationSchema,
    emptyConfig: () => configSchema.parse({}),
    stageSectionsOf: (config) => Object.fromEntries(stageKeys.map((key) => [key, Reflect.get(config, key)])),
    removedGuards: (previous, next) => removedGuards(previous, next, extensions),

    loadConfigFile(path, options = {}) {
      const report = new Report(path);
      const tree = readTree(path, options.env ?? process.env, report);
      return { config: tree && check(tree, report, options, true), problems: report.problems() };
    },

    loadConfigObject({ tree, faults }, options = {}) {
      const report = new Report("config");
      for (const fault of faults) report.add(fault);
      const config = report.failed ? undefined : check(tree, report, options, false);
      return { config, problems: report.problems().map(({ line: _line, column: _column, ...rest }) => rest) };
    },

    parseApplication(name, json, { source = name, gateway } = {}) {
      const report = new Report(source);
      const tree = readJson(json, report, 'is empty; an application needs "backend" and "routing"');
      for (const { message } of applicationName.safeParse(name).error?.issues ?? []) {
        report.error(`bad name: ${message}`);
      }
      const hasSection = (key: string): boolean => !gateway || Reflect.get(gateway, key) !== undefined;
      const rules = (validation: ValidationContext, accepted: Application | undefined): void => {
        for (const extension of extensions) extension.checkApplication?.(validation, [], hasSection);
        warnOfEnvironmentVariables(validation, false);
        if (accepted) warnOfApplication(validation, [], { name, gateway }, stageRules);
      };
      const key = keyOf("applications", name);
      const application = tree && validate(tree, applicationSchema, { key, report, rules });
      return { application, problems: report.problems() };
    },
  };
}

/** Checks a section given as JSON in the KV key `source`. */
export function parseSection<Value>(
  schema: z.ZodType<Value>,
  json: Uint8Array,
  source: string,
  warnings: readonly Rule<undefined>[] = [],
): { readonly value?: Value; readonly problems: Problem[] } {
  const report = new Report(source);
  const tree = readJson(json, report, "is empty; give it a JSON object, or delete the key");
  const rules = (validation: ValidationContext): void => applyRules(validation, [], warnings, undefined);
  const value = tree && validate(tree, schema, { report, rules });
  return { value, problems: report.problems() };
}

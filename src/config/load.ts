import { dirname, resolve } from "node:path";
import type { z } from "zod";
import { fillApplication, fillFile, type Section, withoutAnchorHolder } from "./defaults.js";
import type { ConfigExtension } from "./extension.js";
import { removedGuards } from "./guards.js";
import { checkListeners } from "./listener-rules.js";
import { listenerNames } from "./listeners.js";
import { keyOf } from "./normalize.js";
import { type Problem, Report } from "./problem.js";
import { checkAllConditions, checkConditions } from "./routing-rules.js";
import { checkFile, checkWhoAnswers, refuseFileOnlyKeys } from "./rules.js";
import { applicationName } from "./schema/application.js";
import { isMap } from "./schema/values.js";
import { type Application, type Config, composeSchemas, type Schemas, type StageSections } from "./schema.js";
import { readServedFiles } from "./served-files.js";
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
  /** Whether the gateway runs with `-dev`. */
  readonly dev?: boolean | undefined;
  /** What a program has given beside the configuration. */
  readonly supplied?: Partial<StageSections> | undefined;
  /** Called with the path of each file that the configuration names and takes in, before it is read. */
  readonly beforeRead?: (path: string) => void;
}

/** A configuration after the checks that need no waiting. */
interface Checked {
  readonly report: Report;
  config?: Config | undefined;
  validation?: ValidationContext;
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

/** Where relative paths start: the file's folder, or the working directory for an object. */
const directoryOf = (input: string | ObjectCopy): string =>
  resolve(typeof input === "string" ? dirname(input) : ".");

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
  /**
   * The configuration of the gateway that is to serve it, whose `defaults` it inherits. Absent: the checks that
   * depend on it are left out.
   */
  readonly gateway?: Config;
}

interface ParsedApplication {
  readonly application?: Application;
  readonly problems: Problem[];
}

/** What an application is checked against, beside the schema. */
interface ApplicationSetting {
  readonly name: string;
  /** What messages call it. */
  readonly key: string;
  readonly gateway: Config | undefined;
  readonly defaults: Record<string, unknown> | undefined;
}

/** Reads and checks configurations, and contacts nothing. Bad input gives problems, never an exception. */
export interface Loader extends Schemas {
  /** Takes the path of a file, or an object. An object is no template, and its problems have a key but no line. */
  loadConfig(input: string | ObjectCopy, options?: LoadOptions): Promise<Loaded>;
  /** The same without the stages' `completeFile`, so it loads no module. A gateway cannot run on its result. */
  loadConfigFile(path: string, options?: LoadOptions): Loaded;
  /** Checks one application that is given as JSON. */
  parseApplication(name: string, json: string | Uint8Array, options?: ApplicationOptions): ParsedApplication;
  /** Checks an application that a service describes, which inherits `discovery.defaults`. Keys are given without its name. */
  parseDiscovered(name: string, settings: ObjectCopy, gateway: Config): ParsedApplication;
  emptyConfig(): Config;
  /** What `discovery: {}` would mean in this configuration. */
  defaultDiscovery(config: Config): Config["discovery"];
  stageSectionsOf(config: Config): StageSections;
  /** The protection that a reload has removed, in words for the log. */
  removedGuards(previous: Config, next: Config): string[];
}

/** `extensions` are what the stages add. */
export function createLoader(extensions: readonly ConfigExtension[]): Loader {
  const { configSchema, applicationSchema } = composeSchemas(extensions);
  const stageKeys = extensions.flatMap(({ topLevelKeys = {} }) => Object.keys(topLevelKeys));
  const stageRules = extensions.flatMap((extension) => extension.applicationWarnings ?? []);

  /** Runs all checks that need no waiting. */
  function check(input: string | ObjectCopy, options: LoadOptions): Checked {
    const { env = process.env, previous, readsKv, dev } = options;
    const isFile = typeof input === "string";
    const report = new Report(isFile ? input : "config");
    for (const fault of isFile ? [] : input.faults) report.add(fault);
    const tree = isFile ? readTree(input, env, report) : report.failed ? undefined : input.tree;
    const checked: Checked = { report };
    let files: Config["files"];
    const rules = (validation: ValidationContext, accepted: Config | undefined): void => {
      checked.validation = validation;
      checkFile(validation, previous, extensions);
      checkListeners(validation, accepted);
      checkAllConditions(validation);
      files = readServedFiles(validation, extensions, directoryOf(input), options);
      warnOfEnvironmentVariables(validation, isFile);
      if (accepted) warnOfFile(validation, accepted, { env, readsKv, dev }, extensions);
    };
    const file = tree && withoutAnchorHolder(tree, applicationSchema.shape, report);
    const config = file && validate(file, configSchema, { report, fill: fillFile, rules });
    const writtenDefaults = checked.validation?.get(["defaults"]);
    const writtenDiscoveryDefaults = checked.validation?.get(["discovery", "defaults"]);
    checked.config = config && {
      ...config,
      ...(isMap(writtenDefaults) && { writtenDefaults }),
      ...(isMap(writtenDiscoveryDefaults) && { writtenDiscoveryDefaults }),
      ...(files && { files }),
    };
    return checked;
  }

  function checkApplication(
    tree: SyntaxNode | undefined,
    report: Report,
    { name, key, gateway, defaults }: ApplicationSetting,
  ): ParsedApplication {
    for (const { message } of applicationName.safeParse(name).error?.issues ?? []) {
      report.error(`bad name: ${message}`);
    }
    const hasSection = (key: string): boolean => !gateway || Reflect.get(gateway, key) !== undefined;
    const rules = (validation: ValidationContext, accepted: Application | undefined): void => {
      checkWhoAnswers(validation, [], extensions);
      checkConditions(validation, [], gateway && listenerNames(gateway));
      refuseFileOnlyKeys(validation, extensions);
      for (const extension of extensions) extension.checkApplication?.(validation, [], hasSection);
      warnOfEnvironmentVariables(validation, false);
      if (accepted) warnOfApplication(validation, [], { name, gateway }, stageRules);
    };
    const fill = (own: Section): void => fillApplication(own, { data: defaults ?? {} });
    const application = tree && validate(tree, applicationSchema, { key, report, fill, rules });
    return { application, problems: report.problems() };
  }

  return {
    configSchema,
    applicationSchema,
    emptyConfig: () => configSchema.parse({}),
    defaultDiscovery({ writtenDefaults }) {
      const data = { defaults: writtenDefaults, discovery: {} };
      fillFile({ data });
      return configSchema.parse(data).discovery;
    },
    stageSectionsOf: (config) => Object.fromEntries(stageKeys.map((key) => [key, Reflect.get(config, key)])),
    removedGuards: (previous, next) => removedGuards(previous, next, extensions),

    async loadConfig(input, options = {}) {
      const { config, validation, report } = check(input, options);
      const isFile = typeof input === "string";
      const context = { directory: directoryOf(input), supplied: options.supplied ?? {} };
      for (const extension of extensions) {
        const sections = validation && (await extension.completeFile?.(validation, context));
        if (config) Object.assign(config, sections);
      }
      const traefik =
        config?.discovery?.traefik &&
        validation &&
        (await import("./traefik/section.js")).checkTraefik(validation, config, context.directory, options);
      if (config && traefik) Object.assign(config, { traefikFile: traefik.file });
      const own = report.problems();
      const problems = [
        ...(isFile ? own : own.map(({ line: _line, column: _column, ...rest }) => rest)),
        ...(traefik?.problems ?? []),
      ];
      return {
        config: problems.some(({ severity }) => severity === "error") ? undefined : config,
        problems,
      };
    },

    loadConfigFile(path, options = {}) {
      const { config, report } = check(path, options);
      return { config, problems: report.problems() };
    },

    parseApplication(name, json, { source = name, gateway } = {}) {
      const report = new Report(source);
      const tree = readJson(json, report, 'is empty; an application needs "backend" and "routing"');
      const key = keyOf("applications", name);
      return checkApplication(tree, report, { name, key, gateway, defaults: gateway?.writtenDefaults });
    },

    parseDiscovered(name, { tree, faults }, gateway) {
      const report = new Report(name);
      for (const fault of faults) report.add(fault);
      const defaults = gateway.writtenDiscoveryDefaults ?? gateway.writtenDefaults;
      return checkApplication(tree, report, { name, key: "", gateway, defaults });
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

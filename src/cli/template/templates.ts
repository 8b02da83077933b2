import { resolve } from "node:path";
import type { TemplateSpec } from "../../render/spec.js";
import { UsageError } from "../flags.js";
import type { TemplateFlags } from "./flags.js";

/** consul-template's default. */
const COMMAND_TIMEOUT_MS = 30_000;

/** A template before the settings for all templates have filled its gaps. */
export interface ConfiguredTemplate extends Omit<TemplateSpec, "errorFatal" | "delimiters"> {
  readonly errorFatal?: boolean | undefined;
  readonly leftDelimiter?: string | undefined;
  readonly rightDelimiter?: string | undefined;
}

function fromFlag(given: string, dry: boolean): ConfiguredTemplate {
  const [source, destination = "", ...rest] = given.split(":");
  if (!source || !(destination || dry)) {
    throw new UsageError(`-template takes "in:out[:command]", or "in" with -dry, not "${given}"`);
  }
  const line = rest.join(":");
  return { source, destination, commands: line.trim() ? [{ line }] : [] };
}

function completed(template: ConfiguredTemplate, flags: TemplateFlags): TemplateSpec {
  const { leftDelimiter, rightDelimiter, ...rest } = template;
  return {
    ...rest,
    wait: template.wait ?? flags.wait,
    errorFatal: template.errorFatal ?? flags["template-error-fatal"] ?? true,
    delimiters: {
      left: leftDelimiter || flags["default-left-delimiter"] || "{{",
      right: rightDelimiter || flags["default-right-delimiter"] || "}}",
    },
    commands: template.commands.map((command) => ({
      ...command,
      timeoutMs: command.timeoutMs ?? flags["command-timeout"] ?? COMMAND_TIMEOUT_MS,
    })),
  };
}

const originOf = ({ source, contents }: TemplateSpec): string =>
  contents === undefined ? resolve(source) : `contents:${contents}`;

/** Those of the files, and then those of the flags. A template that is named twice for one file runs both commands. */
export function templatesOf(flags: TemplateFlags, configured: readonly ConfiguredTemplate[]): TemplateSpec[] {
  const dry = flags.dry || Boolean(flags["parse-only"]);
  const all = [...configured, ...flags.template.map((given) => fromFlag(given, dry))];
  const specs = new Map<string | number, TemplateSpec>();
  for (const [position, template] of all.entries()) {
    const spec = completed(template, flags);
    const { source, destination } = spec;
    const file = dry ? position : resolve(destination);
    if (file === originOf(spec)) throw new UsageError(`the result would write over the template ${source}`);
    const earlier = specs.get(file);
    if (earlier && originOf(earlier) !== originOf(spec)) {
      throw new UsageError(`both ${earlier.source} and ${source} would be written to ${destination}`);
    }
    specs.set(file, { ...(earlier ?? spec), commands: [...(earlier?.commands ?? []), ...spec.commands] });
  }
  return [...specs.values()];
}

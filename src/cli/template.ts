import { ConfigError } from "../config/problem.js";
import { compileSpec } from "../render/template-state.js";
import { type Command, defineCommand } from "./command.js";
import { FLAGS, type TemplateFlags, withoutUnsupported } from "./template/flags.js";
import { TemplateService } from "./template/service.js";
import { settingsOf, type TemplateSettings } from "./template/settings.js";

async function run(flags: TemplateFlags): Promise<number> {
  const read = (): Promise<TemplateSettings> => settingsOf(flags, process.env);
  const settings = await read().catch((error: unknown) => {
    if (error instanceof ConfigError) process.stderr.write(`${error.problems.join("\n")}\n`);
    throw error;
  });
  if (!settings.parseOnly) return new TemplateService(settings, read).run();
  for (const warning of settings.warnings) process.stderr.write(`${warning}\n`);
  for (const spec of settings.templates) await compileSpec(spec);
  return 0;
}

const parseAndRun = defineCommand({
  usage: 'template [-config PATH]... [-template "IN:OUT[:COMMAND]"]... [-exec COMMAND] [flags]',
  description: "Renders consul-template files from the registry, and again when what they use changes.",
  flags: FLAGS,
  run,
});

export const command: Command = (args) => parseAndRun(withoutUnsupported(args));

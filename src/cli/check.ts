import { formatProblem, loadConfigFile } from "../config/load.js";
import { buildSnapshot, findClashes, findUnlimited } from "../control/snapshot.js";
import { oneLine } from "../util/log.js";
import { defineCommand } from "./command.js";
import { configFlag, DEFAULT_CONFIG_FILE } from "./common-flags.js";
import { UsageError } from "./flags.js";

export const command = defineCommand({
  usage: "check [-config] FILE",
  description:
    "Reports every problem in a configuration file, and contacts nothing. Warnings do not fail it.",
  flags: { config: configFlag },
  positionals: 1,
  async run(flags, [positional]) {
    if (flags.config !== undefined && positional !== undefined) throw new UsageError("give one file only");
    const file = flags.config ?? positional ?? DEFAULT_CONFIG_FILE;
    const { config, problems } = loadConfigFile(file);
    for (const problem of problems) process.stderr.write(`${formatProblem(problem)}\n`);
    if (!config) return 1;

    const snapshot = buildSnapshot(config);
    const clashes = findClashes(snapshot).map(({ message }) => message);
    for (const message of [...clashes, ...findUnlimited(snapshot)])
      process.stderr.write(`${oneLine(`${file}: warning: ${message}`)}\n`);
    const count = snapshot.applications.length;
    process.stdout.write(`${oneLine(file)} is valid: ${count} application${count === 1 ? "" : "s"}\n`);
    return 0;
  },
});

import { rm, writeFile } from "node:fs/promises";
import { ConsulClient } from "../registry/consul/client.js";
import { Runner } from "../render/runner.js";
import { createLog, type Log, messageOf } from "../util/log.js";
import { type Command, defineCommand } from "./command.js";
import { connectionOf } from "./template/connection.js";
import {
  FLAGS,
  flagWarnings,
  giveUpMsOf,
  logLevelOf,
  refuseUnsupported,
  type TemplateFlags,
  templatesOf,
} from "./template/flags.js";

// Both are consul-template's defaults.
const COMMAND_TIMEOUT_MS = 30_000;
const MAX_STALE_MS = 2000;

function logAt(level: string): Log {
  const log = createLog({ debug: level === "debug" || level === "trace" });
  if (level === "err") return { ...log, info() {}, warn() {} };
  return level === "warn" ? { ...log, info() {} } : log;
}

async function run(flags: TemplateFlags): Promise<number> {
  const templates = templatesOf(flags);
  const log = logAt(logLevelOf(flags, process.env));
  const { settings, env, warnings } = connectionOf(flags, process.env);
  for (const warning of [...flagWarnings(flags), ...warnings]) log.warn(warning);
  const registry = new ConsulClient(settings);

  const stop = new AbortController();
  const runner = new Runner(registry, {
    templates,
    once: flags.once,
    dry: flags.dry,
    wait: flags.wait,
    retryMs: flags.retry || undefined,
    maxStaleMs: flags["max-stale"] ?? MAX_STALE_MS,
    giveUpMs: giveUpMsOf(flags),
    commandTimeoutMs: flags["command-timeout"] ?? COMMAND_TIMEOUT_MS,
    env,
    signal: stop.signal,
    log,
  });
  // `stopSignal` exits at once on a second signal, which would leave a command or a temporary file behind.
  for (const signal of ["SIGTERM", "SIGINT", flags["kill-signal"]]) process.on(signal, () => stop.abort());
  process.on(flags["reload-signal"], () => {
    try {
      registry.reloadTls();
    } catch (error) {
      log.error(`${messageOf(error)}; keeping the files that were read before`);
    }
    runner.reload();
  });

  const pidFile = flags["pid-file"];
  if (pidFile) {
    await writeFile(pidFile, String(process.pid)).catch((error: unknown) => {
      throw new Error(`cannot write the -pid-file: ${messageOf(error)}`);
    });
  }
  try {
    return (await runner.run()) ? 0 : 1;
  } finally {
    await registry.close();
    if (pidFile) await rm(pidFile, { force: true });
  }
}

const parseAndRun = defineCommand({
  usage: 'template -template "IN:OUT[:COMMAND]"... [flags]',
  description: "Renders consul-template files from the registry, and again when what they use changes.",
  flags: FLAGS,
  run,
});

export const command: Command = (args) => {
  refuseUnsupported(args);
  return parseAndRun(args);
};

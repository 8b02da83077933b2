import type { ConsulSettings } from "../../registry/consul/settings.js";
import type { ChildSpec, CommandSpec, TemplateSpec } from "../../render/spec.js";
import { withVariables } from "../agent-flags.js";
import { UsageError } from "../flags.js";
import type { TemplateConfig } from "./config/translate.js";
import { connectionOf } from "./connection.js";
import { flagWarnings, giveUpMsOf, logLevelOf, type TemplateFlags } from "./flags.js";
import { templatesOf } from "./templates.js";

/** consul-template's default. */
const MAX_STALE_MS = 2000;

/** All that the flags, the files and the environment say together. Plain data, so that a reload can compare it. */
export interface TemplateSettings {
  readonly templates: readonly TemplateSpec[];
  readonly exec: ChildSpec | undefined;
  readonly consul: ConsulSettings;
  /** For commands. */
  readonly env: NodeJS.ProcessEnv;
  readonly once: boolean;
  readonly dry: boolean;
  readonly parseOnly: boolean;
  readonly retryMs: number | undefined;
  readonly maxStaleMs: number;
  readonly giveUpMs: number | undefined;
  readonly logLevel: string;
  readonly pidFile: string | undefined;
  readonly reloadSignal: NodeJS.Signals | "";
  readonly killSignal: NodeJS.Signals | "";
  readonly warnings: readonly string[];
}

function childOf(flags: TemplateFlags, configured: CommandSpec | undefined): ChildSpec | undefined {
  const line = flags.exec?.trim() ?? configured?.line;
  if (!line) return undefined;
  const { pristine, custom = [], allowlist = [], denylist = [] } = configured?.env ?? {};
  return {
    line,
    timeoutMs: configured?.timeoutMs,
    reloadSignal: flags["exec-reload-signal"],
    killSignal: (flags["exec-kill-signal"] ?? configured?.killSignal) || undefined,
    killTimeoutMs: flags["exec-kill-timeout"] ?? configured?.killTimeoutMs,
    splayMs: flags["exec-splay"] ?? 0,
    env: {
      pristine: flags["exec-env-pristine"] ?? pristine,
      custom: [...custom, ...flags["exec-env-custom"]],
      allowlist: [...allowlist, ...flags["exec-env-allowlist"]],
      denylist: [...denylist, ...flags["exec-env-denylist"]],
    },
  };
}

/** A flag wins over the files, and they win over the environment. */
export async function settingsOf(
  given: TemplateFlags,
  inherited: NodeJS.ProcessEnv,
): Promise<TemplateSettings> {
  const local = inherited.CT_LOCAL_CONFIG;
  const read =
    given.config.length > 0 || local
      ? (await import("./config/index.js")).readTemplateConfig(given, local)
      : undefined;
  const config: TemplateConfig = read ?? { flags: {}, templates: [] };
  const set = Object.entries(given).filter(([, value]) => value !== undefined);
  const flags: TemplateFlags = { ...given, ...config.flags, ...Object.fromEntries(set) };

  const { errorOnFailedLookup } = config;
  const templates = templatesOf(flags, config.templates).map((spec) => ({ ...spec, errorOnFailedLookup }));
  const exec = childOf(flags, config.exec);
  if (templates.length === 0 && !exec) {
    throw new UsageError('-template "in:out[:command]" is required, or a -config with a template block');
  }
  const connection = connectionOf(flags, withVariables(inherited, { CONSUL_NAMESPACE: config.namespace }));
  const hasCommands = templates.some(({ commands }) => commands.length > 0);
  return {
    templates,
    exec: flags.dry ? undefined : exec,
    consul: connection.settings,
    env: connection.env,
    once: flags.once ?? false,
    dry: flags.dry,
    parseOnly: flags["parse-only"] ?? false,
    retryMs: flags.retry || undefined,
    maxStaleMs: flags["max-stale"] ?? MAX_STALE_MS,
    giveUpMs: giveUpMsOf(flags),
    logLevel: logLevelOf(flags, inherited),
    pidFile: flags["pid-file"] || undefined,
    reloadSignal: flags["reload-signal"] ?? "SIGHUP",
    killSignal: flags["kill-signal"] ?? "SIGINT",
    warnings: [
      ...(read?.warnings ?? []),
      ...flagWarnings(given, flags, { hasCommands, hasChild: exec !== undefined }),
      ...connection.warnings,
    ],
  };
}

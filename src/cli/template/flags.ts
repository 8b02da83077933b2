import { constants } from "node:os";
import { resolve } from "node:path";
import type { TemplateSpec, Wait } from "../../render/template-state.js";
import { parseDuration } from "../../util/duration.js";
import { AGENT_FLAGS } from "../agent-flags.js";
import { type Flag, type FlagValues, integer, repeated, text, toggle, UsageError } from "../flags.js";

/** A longer timer would fire at once. */
const MAX_MS = 2 ** 31 - 1;

/** A bare number counts seconds. */
function milliseconds(given: string): number | undefined {
  const ms = parseDuration(/^\d+$/.test(given) ? `${given}s` : given);
  return ms !== undefined && ms >= 0 && ms <= MAX_MS ? ms : undefined;
}

function duration(help: string): Flag<number | undefined> {
  const expects = "a duration such as 500ms or 1m30s, of up to 596h";
  return { placeholder: "DURATION", help, initial: undefined, expects, parse: milliseconds };
}

const wait: Flag<Wait | undefined> = {
  placeholder: "MIN[:MAX]",
  help: "write a change after MIN without another, or after MAX (default: 4 times MIN)",
  initial: undefined,
  expects: "MIN or MIN:MAX, such as 2s:10s, with MIN no longer than MAX",
  parse(given) {
    const parts = given.split(":").map((part) => milliseconds(part.trim()));
    if (parts.length > 2 || parts.includes(undefined)) return undefined;
    const [minMs = 0, maxMs = 4 * minMs] = parts;
    return minMs <= maxMs ? { minMs, maxMs } : undefined;
  },
};

const LEVELS = ["trace", "debug", "info", "warn", "err"];
const logLevel: Flag<string | undefined> = {
  ...text("LEVEL", "debug, info, warn or err (default: CONSUL_TEMPLATE_LOG_LEVEL, or info)", undefined),
  expects: "debug, info, warn or err",
  parse: (given) => LEVELS.find((level) => given.toLowerCase().startsWith(level)),
};

const signal = (help: string, initial: string): Flag<string> => ({
  ...text("SIGNAL", help, initial),
  expects: "a signal that can be caught, such as SIGUSR2",
  parse: (given) =>
    Object.keys(constants.signals).find((name) => name === given.toUpperCase() && !/KILL|STOP/.test(name)),
});

/** A switch that tells "not given" from false. */
const choice = (help: string): Flag<boolean | undefined> => ({ ...toggle(help), initial: undefined });

export const FLAGS = {
  template: repeated(
    "IN:OUT[:COMMAND]",
    "a template, its file, and what to run on a change; may be repeated",
  ),
  once: toggle("exit when each template has been rendered"),
  dry: toggle("print the results; write and run nothing"),
  wait,
  retry: duration("the pause after a failed query, other than for a service (default: growing to 2s)"),
  "max-stale": duration(
    "take answers from a server that is this far behind the leader; 0 asks the leader (default 2s)",
  ),
  "command-timeout": duration("end a command after this time; 0 is never (default 30s)"),
  "log-level": logLevel,
  "pid-file": text("FILE", "holds the process ID while it runs", undefined),
  "reload-signal": signal("reads the templates again", "SIGHUP"),
  "kill-signal": signal("stops it, as SIGTERM and SIGINT do", "SIGINT"),
  ...AGENT_FLAGS,
  consul: text("ADDRESS", "the same as -consul-addr", undefined),
  "consul-token": text("TOKEN", "the same as -token", undefined),
  "consul-token-file": text(
    "FILE",
    "a file that holds the ACL token (default: CONSUL_TOKEN_FILE)",
    undefined,
  ),
  "consul-auth": text("USER[:PASSWORD]", "for HTTP basic authentication", undefined),
  "consul-ssl": choice("use HTTPS"),
  "consul-ssl-verify": choice("with =false, take any certificate"),
  "consul-ssl-ca-cert": text("FILE", "the authority to trust", undefined),
  "consul-ssl-ca-path": text("DIR", "a folder of authorities to trust", undefined),
  "consul-ssl-cert": text("FILE", "the client certificate", undefined),
  "consul-ssl-key": text("FILE", "its key", undefined),
  "consul-ssl-server-name": text("NAME", "the name in the agent's certificate", undefined),
  "consul-retry": choice("with =false, exit when a query fails"),
  "consul-retry-attempts": integer(
    "N",
    "exit when an outage outlasts N pauses; 0 is never",
    0,
    [0, 1_000_000],
  ),
  "consul-retry-backoff": duration("the first of those pauses, which double (default 250ms)"),
  "consul-retry-max-backoff": duration("the longest of them (default 1m)"),
};

export type TemplateFlags = FlagValues<typeof FLAGS>;

const UNSUPPORTED: readonly (readonly [RegExp, string])[] = [
  [/^config$/, "give the settings as flags, with a -template for each template"],
  [/^exec(-|$)/, 'run the program on its own, and reload it with -template "in:out:command"'],
  [/^vault(-|$)/, "templates cannot read from Vault"],
];

/** For flags of consul-template, where "unknown flag" would be of no help. */
export function refuseUnsupported(args: readonly string[]): void {
  for (const arg of args) {
    const name = /^--?([\w-]+)(=|$)/.exec(arg)?.[1] ?? "";
    const advice = UNSUPPORTED.find(([pattern]) => pattern.test(name))?.[1];
    if (advice) throw new UsageError(`-${name} is not supported: ${advice}`);
  }
}

export function templatesOf({ template, dry }: TemplateFlags): TemplateSpec[] {
  if (template.length === 0) throw new UsageError('-template "in:out[:command]" is required');
  const specs = new Map<string | number, TemplateSpec>();
  for (const [position, given] of template.entries()) {
    const [source, destination = "", ...rest] = given.split(":");
    if (!source || !(destination || dry)) {
      throw new UsageError(`-template takes "in:out[:command]", or "in" with -dry, not "${given}"`);
    }
    const file = dry ? position : resolve(destination);
    if (file === resolve(source)) throw new UsageError(`-template would write over the template ${source}`);
    const earlier = specs.get(file);
    if (earlier && resolve(earlier.source) !== resolve(source)) {
      throw new UsageError(`both ${earlier.source} and ${source} would be written to ${destination}`);
    }
    const commands = [...(earlier?.commands ?? []), rest.join(":")].filter((command) => command.trim());
    specs.set(file, { source, destination, commands });
  }
  return [...specs.values()];
}

/** The time that consul-template's retries would take. */
export function giveUpMsOf(flags: TemplateFlags): number | undefined {
  if (flags["consul-retry"] === false) return 0;
  const first = flags["consul-retry-backoff"] || 250;
  const longest = flags["consul-retry-max-backoff"] ?? 60_000;
  let total = 0;
  for (let attempt = 0; attempt < flags["consul-retry-attempts"]; attempt++) {
    total += Math.min(first * 2 ** attempt, longest || Infinity);
  }
  return total > 0 && total <= MAX_MS ? total : undefined;
}

/** The flag wins over consul-template's variables, of which the first that is set counts. */
export function logLevelOf(flags: TemplateFlags, env: NodeJS.ProcessEnv): string {
  const variable = ["CT_LOG", "CONSUL_TEMPLATE_LOG", "CONSUL_TEMPLATE_LOG_LEVEL"].find((name) => env[name]);
  if (flags["log-level"] !== undefined || variable === undefined) return flags["log-level"] ?? "info";
  const level = logLevel.parse(env[variable]?.trim() ?? "", undefined);
  if (level === undefined) throw new UsageError(`${variable} takes ${logLevel.expects}`);
  return level;
}

type TemplateFlagName = keyof TemplateFlags;

const differ = (one: unknown, other: unknown): boolean => Boolean(other) && one !== other;

/** Flags, when they have no effect, and why. */
const WITHOUT_EFFECT: readonly (readonly [
  readonly TemplateFlagName[],
  (flags: TemplateFlags) => unknown,
  string,
])[] = [
  [["wait"], (flags) => flags.once, "beside -once, which writes the first result at once"],
  [
    ["command-timeout"],
    (flags) => templatesOf(flags).every(({ commands }) => commands.length === 0),
    "while no -template names a command",
  ],
  [
    ["retry", "consul-retry-attempts", "consul-retry-backoff", "consul-retry-max-backoff"],
    (flags) => flags["consul-retry"] === false,
    "beside -consul-retry=false",
  ],
  [
    ["consul-retry-backoff", "consul-retry-max-backoff"],
    (flags) => flags["consul-retry"] !== false && flags["consul-retry-attempts"] === 0,
    "without -consul-retry-attempts; -retry sets the pause between queries",
  ],
  [["consul"], (flags) => differ(flags.consul, flags["consul-addr"]), "beside -consul-addr"],
  [["token"], (flags) => differ(flags.token, flags["consul-token"]), "beside -consul-token"],
  [["consul-token-file"], (flags) => flags.token || flags["consul-token"], "beside a token given as a flag"],
  [["consul-ssl-ca-path"], (flags) => flags["consul-ssl-ca-cert"], "beside -consul-ssl-ca-cert"],
  [
    ["consul-ssl-ca-cert", "consul-ssl-ca-path"],
    (flags) => flags["consul-ssl-verify"] === false,
    "beside -consul-ssl-verify=false",
  ],
];

/** A warning for each flag that was given and has no effect. */
export function flagWarnings(flags: TemplateFlags): string[] {
  return WITHOUT_EFFECT.flatMap(([names, when, why]) =>
    names.filter((name) => flags[name] && when(flags)).map((name) => `-${name} has no effect ${why}`),
  );
}

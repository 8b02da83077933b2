import { constants } from "node:os";
import type { Wait } from "../../render/spec.js";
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

/** The empty text names no signal. */
const signal = (help: string, toCatch = true): Flag<NodeJS.Signals | "" | undefined> => ({
  placeholder: "SIGNAL",
  help,
  initial: undefined,
  expects: toCatch ? "a signal that can be caught, such as SIGUSR2" : "a signal, such as SIGTERM",
  parse(given) {
    const name = given.toUpperCase();
    if (name === "" || name === "SIGNULL") return "";
    const isValid = Object.hasOwn(constants.signals, name) && !(toCatch && /KILL|STOP/.test(name));
    return isValid ? (name as NodeJS.Signals) : undefined;
  },
});

export const isVariable = (given: string): boolean => given.indexOf("=") > 0;

const variables: Flag<readonly string[]> = {
  ...repeated("NAME=VALUE", "a variable for it; may be repeated"),
  expects: "NAME=VALUE",
  parse: (given, before) => (isVariable(given) ? [...before, given] : undefined),
};

/** A switch that tells "not given" from false. */
const choice = (help: string): Flag<boolean | undefined> => ({ ...toggle(help), initial: undefined });

export const FLAGS = {
  config: repeated("PATH", "a configuration in HCL or JSON, or a folder of them; may be repeated"),
  template: repeated(
    "IN:OUT[:COMMAND]",
    "a template, its file, and what to run on a change; may be repeated",
  ),
  once: choice("exit when each template has been rendered"),
  dry: toggle("print the results; write and run nothing"),
  "parse-only": choice("check the configuration and the templates' syntax, and exit"),
  exec: text("COMMAND", "a program to run once all files are there; its exit status becomes ours", undefined),
  "exec-reload-signal": signal("tells it of a change (default: it is restarted)", false),
  "exec-kill-signal": signal("asks it to stop (default SIGINT)", false),
  "exec-kill-timeout": duration("kill it this long after that signal (default 30s)"),
  "exec-splay": duration("wait up to this long, at random, before a reload or restart"),
  "exec-env-pristine": choice("give it none of our variables"),
  "exec-env-custom": variables,
  "exec-env-allowlist": repeated("PATTERN", "give it only such variables; may be repeated"),
  "exec-env-denylist": repeated("PATTERN", "give it no such variables; may be repeated"),
  "template-error-fatal": choice("with =false, a broken template is logged and the others go on"),
  "default-left-delimiter": text("TEXT", "opens an action, in place of {{", undefined),
  "default-right-delimiter": text("TEXT", "closes an action, in place of }}", undefined),
  wait,
  retry: duration("the pause after a failed query, other than for a service (default: growing to 2s)"),
  "max-stale": duration(
    "take answers from a server that is this far behind the leader; 0 asks the leader (default 2s)",
  ),
  "command-timeout": duration("end a command after this time; 0 is never (default 30s)"),
  "log-level": logLevel,
  "pid-file": text("FILE", "holds the process ID while it runs", undefined),
  "reload-signal": signal("reads the configuration and the templates again (default SIGHUP)"),
  "kill-signal": signal("stops it, as SIGTERM does (default SIGINT)"),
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
    "exit when an outage outlasts N pauses; 0 is never, and the default",
    undefined,
    [0, 1_000_000],
  ),
  "consul-retry-backoff": duration("the first of those pauses, which double (default 250ms)"),
  "consul-retry-max-backoff": duration("the longest of them (default 1m)"),
};

export type TemplateFlags = FlagValues<typeof FLAGS>;

/** The features of consul-template that are not here, by their blocks, and what to know of each. */
export const UNSUPPORTED = {
  vault: "templates cannot read from Vault",
  nomad: "templates cannot read from Nomad",
  deduplicate: "each process sends its own queries",
  syslog: "the log goes to standard error",
  log_file: "the log goes to standard error",
} as const;

const UNSUPPORTED_FLAGS: readonly (readonly [RegExp, string])[] = [
  [/^vault(-|$)/, UNSUPPORTED.vault],
  [/^nomad(-|$)/, UNSUPPORTED.nomad],
  [/^dedup$/, UNSUPPORTED.deduplicate],
  [/^syslog(-|$)/, UNSUPPORTED.syslog],
  [/^log-(file$|rotate-)/, UNSUPPORTED.log_file],
];

/** These tune consul-template's HTTP client, and change no result. */
const TUNING =
  /^(block-query-wait|consul-transport-(dial-(keep-alive|timeout)|max-idle-conns-per-host|tls-handshake-timeout|disable-keep-alives))$/;

/**
 * Refuses those flags of consul-template for which "unknown flag" would be of no help. Drops them if they switch their
 * feature off, and drops those that make no difference here.
 */
export function withoutUnsupported(args: readonly string[]): string[] {
  const kept: string[] = [];
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, name = "", value] = /^--?([\w-]+)(?:=(.*))?$/s.exec(arg) ?? [];
    const advice = UNSUPPORTED_FLAGS.find(([pattern]) => pattern.test(name))?.[1];
    if (advice && value !== "" && value !== "false")
      throw new UsageError(`-${name} is not supported: ${advice}`);
    if (!TUNING.test(name)) {
      if (!advice) kept.push(arg);
    } else if (value === undefined && !name.endsWith("disable-keep-alives")) rest.shift();
  }
  return kept;
}

/** The time that consul-template's retries would take. */
export function giveUpMsOf(flags: TemplateFlags): number | undefined {
  if (flags["consul-retry"] === false) return 0;
  const first = flags["consul-retry-backoff"] || 250;
  const longest = flags["consul-retry-max-backoff"] ?? 60_000;
  let total = 0;
  for (let attempt = 0; attempt < (flags["consul-retry-attempts"] ?? 0); attempt++) {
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

interface TemplateWork {
  readonly hasCommands: boolean;
  readonly hasChild: boolean;
}

/** Flags, when they have no effect, and why. */
const WITHOUT_EFFECT: readonly (readonly [
  readonly TemplateFlagName[],
  (flags: TemplateFlags, work: TemplateWork) => unknown,
  string,
])[] = [
  [["wait"], (flags) => flags.once, "beside -once, which writes the first result at once"],
  [["command-timeout"], (_, { hasCommands }) => !hasCommands, "while no template names a command"],
  [["exec"], (flags) => flags.dry, "beside -dry, which runs nothing"],
  [
    ["exec-reload-signal", "exec-kill-signal", "exec-kill-timeout", "exec-splay", "exec-env-pristine"],
    (_, { hasChild }) => !hasChild,
    "without -exec",
  ],
  [
    ["retry", "consul-retry-attempts", "consul-retry-backoff", "consul-retry-max-backoff"],
    (flags) => flags["consul-retry"] === false,
    "beside -consul-retry=false",
  ],
  [
    ["consul-retry-backoff", "consul-retry-max-backoff"],
    (flags) => flags["consul-retry"] !== false && !flags["consul-retry-attempts"],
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

/** A warning for each flag that was given and has no effect. `flags` also holds what the files say. */
export function flagWarnings(given: TemplateFlags, flags: TemplateFlags, work: TemplateWork): string[] {
  return WITHOUT_EFFECT.flatMap(([names, when, why]) =>
    names.filter((name) => given[name] && when(flags, work)).map((name) => `-${name} has no effect ${why}`),
  );
}

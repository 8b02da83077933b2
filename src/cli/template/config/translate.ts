import type { CommandSpec, EnvironmentRules, Wait } from "../../../render/spec.js";
import { type TemplateFlags, UNSUPPORTED } from "../flags.js";
import type { ConfiguredTemplate } from "../templates.js";
import type { ConfigKeys, ExecKeys, TemplateKeys, WaitKeys } from "./keys.js";

/** What the files say. A key that has a flag is given under the flag's name. */
export interface TemplateConfig {
  readonly flags: Partial<TemplateFlags>;
  readonly templates: readonly ConfiguredTemplate[];
  readonly exec?: CommandSpec | undefined;
  readonly namespace?: string | undefined;
  readonly errorOnFailedLookup?: boolean | undefined;
}

function waitOf(keys: WaitKeys | undefined): Wait | undefined {
  if (!keys) return undefined;
  if (keys.enabled === false) return { minMs: 0, maxMs: 0 };
  if (keys.min === undefined) return undefined;
  const { min: minMs, max } = keys;
  const maxMs = max || 4 * minMs;
  return minMs <= maxMs ? { minMs, maxMs } : keys.place.note("error", "min is longer than max");
}

function rulesOf(env: ExecKeys["env"]): EnvironmentRules | undefined {
  if (!env) return undefined;
  const { pristine, custom, allowlist = [], whitelist = [], denylist = [], blacklist = [] } = env;
  return { pristine, custom, allowlist: [...allowlist, ...whitelist], denylist: [...denylist, ...blacklist] };
}

/** Its line is empty if there is nothing to run. */
function commandOf(exec: ExecKeys | undefined, line?: CommandSpec["line"], timeoutMs?: number): CommandSpec {
  return {
    line: exec?.enabled === false ? "" : exec?.command || line || "",
    env: rulesOf(exec?.env),
    timeoutMs: exec?.timeout ?? timeoutMs,
    killSignal: exec?.kill_signal || undefined,
    killTimeoutMs: exec?.kill_timeout,
  };
}

function templateOf(keys: TemplateKeys, position: number, dry: boolean): ConfiguredTemplate {
  const { place, source, contents, destination = "" } = keys;
  if (source && contents) place.note("error", 'has both "source" and "contents"; give one of them');
  if (!source && contents === undefined) place.note("error", 'needs "source" or "contents"');
  if (!destination && !dry) place.note("error", 'needs a "destination"');
  const command = commandOf(keys.exec, keys.command, keys.command_timeout);
  return {
    source: source || `${place.report.file} template[${position}].contents`,
    contents: source ? undefined : contents,
    destination,
    commands: command.line ? [command] : [],
    wait: waitOf(keys.wait),
    errorFatal: keys.error_fatal,
    errorOnMissingKey: keys.error_on_missing_key,
    leftDelimiter: keys.left_delimiter,
    rightDelimiter: keys.right_delimiter,
    functionDenylist: [...(keys.function_denylist ?? []), ...(keys.function_blacklist ?? [])],
    sandboxPath: keys.sandbox_path || undefined,
    createFolders: keys.create_dest_dirs,
    backup: keys.backup,
    // To consul-template, 0 is no mode.
    mode: keys.perms || undefined,
    user: keys.user || keys.uid,
    group: keys.group || keys.gid,
  };
}

function connectionFlags({ consul, ...top }: ConfigKeys, given: TemplateFlags): Partial<TemplateFlags> {
  const { address, token = top.token, token_file, auth = top.auth, ssl = top.ssl, retry } = consul ?? {};
  const hasAuth = auth && (auth.enabled ?? true) && (auth.username || auth.password);
  const tls = (given["consul-ssl"] ?? ssl?.enabled) === false ? undefined : ssl;
  const isPlain = /^http:/i.test(address ?? "");
  // Several flags can say each of these things, and any of them wins over all that the files say of it.
  return {
    ...(!(given["consul-addr"] || given["http-addr"] || given.consul) && { "consul-addr": address }),
    ...(!(given.token || given["consul-token"] || given["consul-token-file"]) && {
      "consul-token": token,
      "consul-token-file": token_file,
    }),
    ...(!given["consul-ssl-ca-path"] && { "consul-ssl-ca-cert": tls?.ca_cert }),
    "consul-auth": hasAuth ? `${auth.username ?? ""}:${auth.password ?? ""}` : undefined,
    "consul-ssl": ssl?.enabled ?? ((ssl?.verify !== undefined && !isPlain) || undefined),
    "consul-ssl-verify": tls?.verify,
    "consul-ssl-ca-path": tls?.ca_path,
    "consul-ssl-cert": tls?.cert,
    // A certificate's file may hold its key too.
    "consul-ssl-key": tls?.key || tls?.cert,
    "consul-ssl-server-name": tls?.server_name,
    "consul-retry": retry?.enabled,
    "consul-retry-attempts": retry?.attempts,
    "consul-retry-backoff": retry?.backoff,
    "consul-retry-max-backoff": retry?.max_backoff,
  };
}

/** Notes in the files' reports what is wrong with the merged keys. */
export function translate(keys: ConfigKeys, given: TemplateFlags): TemplateConfig {
  for (const name of ["vault", "nomad", "deduplicate", "syslog", "log_file"] as const) {
    const { place, enabled, implied } = keys[name] ?? {};
    if (enabled ?? implied) place?.note("error", `is not supported: ${UNSUPPORTED[name]}`);
  }
  const dry = given.dry || Boolean(given["parse-only"] ?? keys.parse_only);
  const counts = new Map<unknown, number>();
  const templates = (keys.template ?? []).map((template) => {
    const position = counts.get(template.place.report) ?? 0;
    counts.set(template.place.report, position + 1);
    return templateOf(template, position, dry);
  });
  return {
    flags: {
      ...connectionFlags(keys, given),
      once: keys.once,
      "parse-only": keys.parse_only,
      wait: waitOf(keys.wait),
      retry: keys.retry,
      "max-stale": keys.max_stale,
      "log-level": keys.log_level,
      "pid-file": keys.pid_file,
      "reload-signal": keys.reload_signal,
      "kill-signal": keys.kill_signal,
      "template-error-fatal": keys.template_error_fatal,
      "default-left-delimiter": keys.default_delimiters?.left,
      "default-right-delimiter": keys.default_delimiters?.right,
      "exec-reload-signal": keys.exec?.reload_signal,
      "exec-splay": keys.exec?.splay,
    },
    templates,
    exec: commandOf(keys.exec),
    namespace: keys.consul?.namespace,
    errorOnFailedLookup: keys.err_on_failed_lookup,
  };
}

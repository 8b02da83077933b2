import type { Wait } from "../../../render/spec.js";
import { FLAGS, isVariable } from "../flags.js";
import {
  block,
  blocks,
  boolean,
  feature,
  itemsOf,
  type KeyReader,
  like,
  scalar,
  string,
  strings,
} from "./values.js";

const { "max-stale": anyDuration } = FLAGS;

/** consul-template would read a bare number as nanoseconds, which nobody means. */
const duration = scalar('a duration with a unit, such as "30s", of up to 596h', ({ value, text }) =>
  typeof value === "number" && value !== 0 ? undefined : anyDuration.parse(text || "0", undefined),
);

const count = scalar("a whole number", ({ text }) => (/^\d+$/.test(text) ? Number(text) : undefined));

const waitBlock = block({ enabled: boolean, min: duration, max: duration });
export type WaitKeys = NonNullable<ReturnType<typeof waitBlock>>;

const wait: KeyReader<WaitKeys> = (node, place, before) => {
  if (node.kind !== "scalar") return waitBlock(node, place, before);
  const given = like<Wait>(FLAGS.wait)(node, place, undefined);
  return given && { place, min: given.minMs, max: given.maxMs };
};

/** As in consul-template, a list of one is the same as its text. */
const command: KeyReader<string | readonly string[]> = (node, place) => {
  const words = itemsOf(node).map((item) => string(item, place, undefined) ?? "");
  if (words.length <= 1) return words[0]?.trim() ?? "";
  return words[0] ? words : place.note("error", "the first item must name a program");
};

const mode = scalar('a mode in octal, such as "0640"', ({ value, text }) => {
  const bits = typeof value === "number" ? value : Number(`0o${text || 0}`);
  return Number.isInteger(bits) && bits >= 0 && bits <= 0o7777 ? bits : undefined;
});

const perms: KeyReader<number> = (node, place) => {
  const bits = mode(node, place, undefined);
  if (bits && bits > 0o777 && node.kind === "scalar" && node.value === bits && !node.text.startsWith("0")) {
    place.note("warning", `is decimal, and means the mode ${bits.toString(8)}; write it in quotes for octal`);
  }
  return bits;
};

const exec = block({
  enabled: boolean,
  command,
  timeout: duration,
  splay: duration,
  reload_signal: like(FLAGS["exec-reload-signal"]),
  kill_signal: like(FLAGS["exec-kill-signal"]),
  kill_timeout: duration,
  env: block({
    pristine: boolean,
    custom: strings(scalar("NAME=value", ({ text }) => (isVariable(text) ? text : undefined))),
    allowlist: strings(),
    denylist: strings(),
    // The names that the two lists had before.
    whitelist: strings(),
    blacklist: strings(),
  }),
});
export type ExecKeys = NonNullable<ReturnType<typeof exec>>;

const template = block({
  source: string,
  contents: string,
  destination: string,
  create_dest_dirs: boolean,
  command,
  command_timeout: duration,
  exec,
  perms,
  user: string,
  group: string,
  uid: string,
  gid: string,
  backup: boolean,
  left_delimiter: string,
  right_delimiter: string,
  error_on_missing_key: boolean,
  error_fatal: boolean,
  function_denylist: strings(),
  function_blacklist: strings(),
  sandbox_path: string,
  wait,
});
export type TemplateKeys = NonNullable<ReturnType<typeof template>>;

const auth = block({ enabled: boolean, username: string, password: string });

const ssl = block({
  enabled: boolean,
  verify: boolean,
  cert: string,
  key: string,
  ca_cert: string,
  ca_path: string,
  server_name: string,
});

const consulBlock = block({
  address: string,
  namespace: string,
  token: string,
  token_file: string,
  auth,
  ssl,
  retry: block({
    enabled: boolean,
    attempts: like(FLAGS["consul-retry-attempts"]),
    backoff: duration,
    max_backoff: duration,
  }),
  // These tune Go's HTTP client, and change no result.
  transport: block({
    dial_keep_alive: duration,
    dial_timeout: duration,
    disable_keep_alives: boolean,
    idle_conn_timeout: duration,
    max_idle_conns: count,
    max_idle_conns_per_host: count,
    max_conns_per_host: count,
    tls_handshake_timeout: duration,
  }),
});

const consul: typeof consulBlock = (node, place, before) =>
  node.kind === "scalar" ? { ...before, place, address: node.text } : consulBlock(node, place, before);

export const readKeys = block({
  consul,
  template: blocks(template),
  exec,
  wait,
  once: boolean,
  parse_only: boolean,
  max_stale: duration,
  block_query_wait: duration,
  log_level: like(FLAGS["log-level"]),
  pid_file: string,
  reload_signal: like(FLAGS["reload-signal"]),
  kill_signal: like(FLAGS["kill-signal"]),
  template_error_fatal: boolean,
  err_on_failed_lookup: boolean,
  default_delimiters: block({ left: string, right: string }),
  vault: feature("address"),
  nomad: feature("address"),
  deduplicate: feature("prefix", "ttl", "max_stale", "block_query_wait"),
  syslog: feature("facility", "name"),
  log_file: feature("path"),
  // Early releases had these at the top, beside `consul = "ADDRESS"`.
  token: string,
  auth,
  ssl,
  retry: duration,
});
export type ConfigKeys = NonNullable<ReturnType<typeof readKeys>>;

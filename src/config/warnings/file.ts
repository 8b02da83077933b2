import { backendsOf } from "../backends.js";
import type { ConfigExtension } from "../extension.js";
import type { Backend, Config, WrittenConfig } from "../schema.js";
import type { Environment } from "../syntax/render.js";
import type { ValidationContext } from "../validate.js";
import { warnOfApplication, warnOfDefaults } from "./application.js";
import { DISCOVERY_RULES } from "./discovery.js";
import { HEADER_RULES } from "./headers.js";
import { hasRequestVariable } from "./placeholders.js";
import { applyRules, membersOf, type Rule } from "./rule.js";

export interface FileContext {
  readonly env: Environment;
  /** Whether applications are also read from KV. Undefined where the gateway's flags are not known. */
  readonly readsKv: boolean | undefined;
  readonly dev: boolean | undefined;
}

export interface FileRuleInput {
  readonly config: Config;
  readonly written: WrittenConfig;
  readonly env: Environment;
  /**
   * Whether the file holds all applications. If the KV store may add some, they may use settings that seem unused.
   */
  readonly isComplete: boolean;
  /** Whether the gateway is known to run with `-dev`. */
  readonly dev: boolean | undefined;
}

function reachesConsulByTls({ config, env }: FileRuleInput): boolean {
  if (config.consul?.scheme) return config.consul.scheme === "https";
  return /^(1|t|true)$/i.test(env.CONSUL_HTTP_SSL ?? "") || /^https:/i.test(env.CONSUL_HTTP_ADDR ?? "");
}

const redisOf = ({ written: { redis } }: FileRuleInput) =>
  typeof redis === "string" ? { address: redis } : redis;

function redisUrlOf(input: FileRuleInput): URL | null {
  const address = redisOf(input)?.address?.trim() ?? "";
  return address.includes("://") ? URL.parse(address) : null;
}

const usesRegistry = ({ applications, discovery, announce }: Config): boolean =>
  Boolean(discovery || announce) ||
  Object.values(applications)
    .flatMap(backendsOf)
    .some(({ service }) => service);

/**
 * Whether the condition holds for every backend. False if the registry may add backends that are not in the file.
 */
function holdsForAll({ config, isComplete }: FileRuleInput, test: (backend: Backend) => unknown): boolean {
  const backends = Object.values(config.applications).flatMap(backendsOf);
  return isComplete && !config.discovery && backends.length > 0 && backends.every(test);
}

const RULES: readonly Rule<FileRuleInput>[] = [
  ...HEADER_RULES,
  ...DISCOVERY_RULES,
  {
    keys: ["proxy.set_req_headers.*"],
    when: (input, { name }) => /^host$/i.test(name) && holdsForAll(input, (it) => it.preserve_host),
    message: 'has no effect, since every application has "preserve_host", which wins; remove one of them',
  },
  {
    keys: ["proxy.set_req_headers.*"],
    when: (input, { name }) => /^authorization$/i.test(name) && holdsForAll(input, (it) => it.username),
    message: 'has no effect, since every backend has a "username", whose credentials win; remove one of them',
  },
  {
    keys: ["discovery.tag"],
    when: (_, { value }) => /[*,]/.test(String(value)),
    message: 'is taken literally, "*" and "," included; write the one tag that the services have',
  },
  {
    keys: ["zone"],
    when: ({ config, isComplete }) => isComplete && !usesRegistry(config),
    message: 'has no effect, since only the instances of a "service" have zones; remove it',
  },
  {
    keys: ["consul"],
    when: ({ config, isComplete }) => isComplete && !usesRegistry(config) && !config.tls?.acme?.consul_prefix,
    message:
      'has no effect, since no "service", "discovery" or "announce" needs it; to read applications from KV, give the flag -consul-base',
  },
  {
    keys: ["ca_file", "cert_file", "key_file", "server_name", "insecure_skip_verify"].map(
      (key) => `consul.${key}`,
    ),
    when: (input) => !reachesConsulByTls(input),
    message:
      'has no effect, and the traffic to Consul is cleartext; set "consul.scheme: https" to make it TLS',
  },
  {
    keys: ["consul.ca_file"],
    when: ({ config }) => config.consul?.insecure_skip_verify,
    message: 'has no effect while "insecure_skip_verify" accepts any certificate; remove that key',
  },
  {
    keys: ["redis.address"],
    // A URL still gives the password, the database and TLS.
    when: (input) => input.config.redis?.sentinel && !redisUrlOf(input),
    message: 'has no effect beside "sentinel", which finds the master; remove it',
  },
  {
    keys: ["redis.ca_file", "redis.cert_file", "redis.key_file", "redis.server_name"],
    when: ({ config }) => !config.redis?.tls,
    message: 'has no effect, and the traffic to Redis is cleartext, while "tls" is false; remove that key',
  },
  {
    keys: ["redis.tls"],
    includesZero: true,
    when: (input, { value }) => !value && redisUrlOf(input)?.protocol === "rediss:",
    message: "overrides the rediss:// of the address, so the traffic to Redis is cleartext; remove it",
  },
  {
    keys: ["redis.username", "redis.password"],
    when: (input, { name }) => redisUrlOf(input)?.[name === "username" ? "username" : "password"],
    message: "replaces the one in the address, which has no effect; give the credentials in one place",
  },
  {
    keys: ["redis.database"],
    includesZero: true,
    when: (input, { value }) => {
      const inUrl = redisUrlOf(input)?.pathname.slice(1);
      return inUrl && Number(inUrl) !== value;
    },
    message: "replaces the number in the address, which has no effect; give the database in one place",
  },
  {
    keys: ["redis", "redis.address"],
    when: (input, { value }) => typeof value === "string" && redisUrlOf(input)?.search,
    message: 'the query of the URL has no effect; use the keys of the "redis" section, and rediss:// for TLS',
  },
];

const LOGGER_RULES: readonly Rule<NonNullable<WrittenConfig["logging"]>[number]>[] = [
  {
    keys: ["filename"],
    when: ({ type }) => type === "amqp",
    message:
      'has no effect while "type" is "amqp"; give the file an entry of its own, of type "apache" or "json"',
  },
  {
    keys: ["uri", "exchange", "unsafe_only"],
    when: ({ type }) => type !== "amqp",
    message: 'has no effect unless "type" is "amqp"; remove it',
  },
  {
    keys: ["filename"],
    when: (_, { value }) => /^(stdout|stderr|off)$/i.test(String(value)),
    message:
      'names a file in the working directory; write "-" for standard output, or remove the entry for no log',
  },
  {
    keys: ["filename"],
    when: (_, { literal }) => hasRequestVariable(literal) || /%[YmdHF]|^~\//.test(literal),
    message:
      'has a placeholder or "~" that is not expanded; write the whole path, and rotate the file from outside',
  },
];

/** Warns of the settings in an accepted file that do not do what they say. */
export function warnOfFile(
  validation: ValidationContext,
  config: Config,
  { env, readsKv, dev }: FileContext,
  extensions: readonly ConfigExtension[],
): void {
  const written = validation.get([]) as WrittenConfig;
  const names = Object.keys(config.applications);
  // If the flags are unknown, assume that a file which names a registry or has no application is used with KV.
  const isComplete = !(readsKv ?? Boolean(config.consul || config.registry || names.length === 0));

  const stageRules = extensions.flatMap((each) => each.applicationWarnings ?? []);
  for (const member of membersOf(written.applications)) {
    const name =
      typeof member === "string"
        ? member
        : String(validation.get(["applications", member, "name"]) ?? names[member]);
    warnOfApplication(validation, ["applications", member], { name, gateway: config }, stageRules);
  }
  warnOfApplication(validation, ["discovery", "defaults"], { gateway: config }, stageRules);
  warnOfDefaults(validation, config, stageRules);
  for (const [index, logger] of written.logging?.entries() ?? []) {
    applyRules(validation, ["logging", index], LOGGER_RULES, logger);
  }
  const rules = [...extensions.flatMap((each) => each.fileWarnings ?? []), ...RULES];
  applyRules(validation, [], rules, { config, written, env, isComplete, dev });
}

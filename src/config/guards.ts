/** Keeps a half-written file or an empty variable from removing a setting that protects something. */

import type { ConfigExtension, ProtectiveKeys } from "./extension.js";
import type { Config } from "./schema.js";
import type { ValidationContext } from "./validate.js";

type ProtectivePath = readonly string[];

const TLS_KEYS = ["ca_file", "cert_file", "server_name"];
const LISTENER_KEYS = ["address", "tls", "proxy_protocol"];
const TCP_KEYS = ["allow", "deny"];

/** Those that belong to no stage. */
const OWN_KEYS: ProtectiveKeys = {
  permanent: [
    ["admin.token", "serve the admin port without a token"],
    ["registry.token", "serve the registry without a token"],
  ],
  topLevel: [
    "tls",
    "logging",
    "proxy.strip_res_headers",
    "redis",
    ...["tls", ...TLS_KEYS].map((key) => `redis.${key}`),
    ...["scheme", "token", ...TLS_KEYS].map((key) => `consul.${key}`),
  ],
  application: [
    "backend.connect",
    "backend.scheme",
    "backend.tls",
    ...TLS_KEYS.map((key) => `backend.tls.${key}`),
  ],
};

function protectiveKeysOf(extensions: readonly ConfigExtension[]): Required<ProtectiveKeys> {
  const all = [...extensions.flatMap(({ protectiveKeys }) => protectiveKeys ?? []), OWN_KEYS];
  return {
    permanent: all.flatMap(({ permanent = [] }) => permanent),
    topLevel: all.flatMap(({ topLevel = [] }) => topLevel),
    application: all.flatMap(({ application = [] }) => application),
  };
}

/** The values with which a protective key is turned off. */
const OFF: readonly unknown[] = [undefined, false, "local", "http"];

function isOn(config: Config, path: ProtectivePath): boolean {
  const value = path.reduce<unknown>(
    (parent, key) => (Object.hasOwn(Object(parent), key) ? Object(parent)[key] : undefined),
    config,
  );
  return typeof value === "object" && value ? Object.keys(value).length > 0 : !OFF.includes(value);
}

/** The protective settings that are on in `config` and that a reload may remove. A section comes before its keys. */
function guardsOf(config: Config, { topLevel, application }: Required<ProtectiveKeys>): ProtectivePath[] {
  const owners = Object.keys(config.applications).map((name) => ["applications", name]);
  const ofApplications = [["defaults"], ...owners, ["discovery", "defaults"]].flatMap((owner) =>
    application.map((key) => [...owner, ...key.split(".")]),
  );
  const ofListeners = Object.keys(config.listeners ?? {}).flatMap((name) =>
    LISTENER_KEYS.map((key) => ["listeners", name, key]),
  );
  const ofTcp = Object.keys(config.tcp ?? {}).flatMap((name) => TCP_KEYS.map((key) => ["tcp", name, key]));
  return [...topLevel.map((key) => key.split(".")), ...ofListeners, ...ofTcp, ...ofApplications].filter(
    (path) => isOn(config, path),
  );
}

/** `previous` is the configuration in force, on a reload. */
export function checkGuards(
  validation: ValidationContext,
  previous: Config | undefined,
  extensions: readonly ConfigExtension[],
): void {
  const keys = protectiveKeysOf(extensions);
  for (const [key, without] of keys.permanent) {
    const path = key.split(".");
    if (validation.get(path) !== undefined) continue;
    // Other rules deal with a removed `authentication` section, and a removed `registry` section stays in force
    // until a restart.
    const isInForce = path[0] === "admin" || validation.get(path.slice(0, 1)) !== undefined;
    if (previous && isOn(previous, path) && isInForce) {
      const advice = `put it back, or restart the gateway to ${without}`;
      validation.error(path, `cannot be dropped or emptied by a reload; ${advice}`);
    } else if (validation.mentions(path) && !path.includes("provider")) {
      // Files written for the Go program have an empty hook where they mean no hook, so `provider` gets no warning.
      validation.warn(path, `is empty, and so guards nothing; fill it in, or remove the key to ${without}`);
    }
  }
  for (const path of previous ? guardsOf(previous, keys) : []) {
    if (!validation.mentions(path) || validation.get(path) !== undefined) continue;
    validation.error(path, "cannot be emptied by a reload; fill it in, or remove the key to do without it");
  }
}

/**
 * Log messages for the protection that a reload has removed. That may be intended, or the file may have been cut
 * short.
 */
export function removedGuards(
  previous: Config,
  next: Config,
  extensions: readonly ConfigExtension[],
): string[] {
  const removed: string[] = [];
  for (const path of guardsOf(previous, protectiveKeysOf(extensions))) {
    const key = path.join(".");
    const [section, name = ""] = path;
    const isOwned = section === "applications" || section === "listeners" || section === "tcp";
    const hasOwner = !isOwned || Object.hasOwn(next[section] ?? {}, name);
    if (hasOwner && !isOn(next, path) && !key.startsWith(`${removed.at(-1)}.`)) removed.push(key);
  }
  // Not among the protective keys, since an empty list is its strictest value.
  if (previous.discovery?.hosts && next.discovery && !next.discovery.hosts) removed.push("discovery.hosts");
  const isOpened = previous.discovery && !previous.discovery.allow_open && next.discovery?.allow_open;
  return [
    ...(isOpened ? ['the reload has turned on "discovery.allow_open", so tags may now weaken guards'] : []),
    ...removed.map((key) => `the reload has turned off ${JSON.stringify(key)}`),
    ...extensions.flatMap((extension) => extension.warnOfReload?.(previous, next) ?? []),
  ];
}

/** Keeps a half-written file or an empty variable from removing a setting that protects something. */

import type { Application, Config } from "./schema.js";
import type { Draft } from "./validate.js";

type Path = readonly string[];

/** These decide who gets in, so only a restart removes them. Each comes with what its absence means. */
const ACCESS_GUARDS: readonly (readonly [key: string, without: string])[] = [
  ["admin.token", "serve the admin port without a token"],
  ["registry.token", "serve the registry without a token"],
  ["authentication.issuer", "accept the JWTs of any issuer"],
  ["authentication.audience", "accept JWTs for any audience"],
  ["authentication.provider.hook_pre_authentication", "sign users in without the hook"],
];

const TLS_KEYS = ["ca_file", "cert_file", "server_name"];

/** A reload may remove these, but not leave them empty. */
const GUARDS = [
  "rate_limiting",
  "rate_limiting.burst",
  "rate_limiting.on_store_error",
  "authentication.storage.cookie_secure",
  "tls",
  "logging",
  "proxy.strip_res_headers",
  "redis",
  ...["tls", ...TLS_KEYS].map((key) => `redis.${key}`),
  ...["scheme", "token", ...TLS_KEYS].map((key) => `consul.${key}`),
];

/** The same for each application, and for the defaults of discovered ones. */
const APPLICATION_GUARDS = [
  "rate_limiting",
  "backend.scheme",
  "backend.tls",
  ...TLS_KEYS.map((key) => `backend.tls.${key}`),
];

/** The values of those keys that protect nothing. */
const OFF: readonly unknown[] = [undefined, false, "local", "http"];

function isOn(config: Config, path: Path): boolean {
  const value = path.reduce<unknown>(
    (parent, key) => (Object.hasOwn(Object(parent), key) ? Object(parent)[key] : undefined),
    config,
  );
  return typeof value === "object" && value ? Object.keys(value).length > 0 : !OFF.includes(value);
}

/** The guards that a reload may remove, as far as `config` has them. A section comes before its keys. */
function guardsOf(config: Config): Path[] {
  const owners = Object.keys(config.applications).map((name) => ["applications", name]);
  const ofApplications = [...owners, ["discovery", "defaults"]].flatMap((owner) =>
    APPLICATION_GUARDS.map((key) => [...owner, ...key.split(".")]),
  );
  return [...GUARDS.map((key) => key.split(".")), ...ofApplications].filter((path) => isOn(config, path));
}

/** `previous` is the configuration in force, on a reload. */
export function checkGuards(draft: Draft, previous: Config | undefined): void {
  for (const [key, without] of ACCESS_GUARDS) {
    const path = key.split(".");
    if (draft.get(path) !== undefined) continue;
    // Other rules see to a lost `authentication`, and a lost `registry` stays in force until a restart.
    const isInForce = path[0] === "admin" || draft.get(path.slice(0, 1)) !== undefined;
    if (previous && isOn(previous, path) && isInForce) {
      const mend = `put it back, or restart the gateway to ${without}`;
      draft.error(path, `cannot be dropped or emptied by a reload; ${mend}`);
    } else if (draft.mentions(path) && !path.includes("provider")) {
      // The files of the Go program have an empty hook where they have none.
      draft.warn(path, `is empty, and so guards nothing; fill it in, or remove the key to ${without}`);
    }
  }
  for (const path of previous ? guardsOf(previous) : []) {
    if (!draft.mentions(path) || draft.get(path) !== undefined) continue;
    draft.error(path, "cannot be emptied by a reload; fill it in, or remove the key to do without it");
  }
}

const backendsOf = ({ backend }: Application): string[] =>
  backend.service === undefined ? backend.urls.map((url) => new URL(url).origin) : [backend.service];

/** What a reload has removed, in words for the log. It may be meant, or the file may have been cut short. */
export function removedGuards(previous: Config, next: Config): string[] {
  const removed: string[] = [];
  for (const path of guardsOf(previous)) {
    const key = path.join(".");
    const hasOwner = path[0] !== "applications" || Object.hasOwn(next.applications, path[1] as string);
    if (hasOwner && !isOn(next, path) && !key.startsWith(`${removed.at(-1)}.`)) removed.push(key);
  }
  const open = new Set(
    Object.values(next.applications)
      .filter(({ auth }) => auth.disable)
      .flatMap(backendsOf),
  );
  const uncovered = Object.entries(previous.authentication ? previous.applications : {}).filter(
    ([name, application]) =>
      !Object.hasOwn(next.applications, name) &&
      !application.auth.disable &&
      backendsOf(application).some((backend) => open.has(backend)),
  );
  return [
    ...removed.map((key) => `the reload has turned off ${JSON.stringify(key)}`),
    ...uncovered.map(
      ([name]) =>
        `the reload has removed the protected application ${JSON.stringify(name)}, and an open one still leads to its backend`,
    ),
  ];
}

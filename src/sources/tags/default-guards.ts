/** Without `allow_open`, tags add to `authentication` and the default guards, and take nothing away. */

import { isDeepStrictEqual } from "node:util";
import type { Application, Config } from "../../config/schema.js";
import type { KeyFault } from "./faults.js";
import { allowedByBoth, deniedByEither } from "./ranges.js";

export type DiscoveryDefaults = NonNullable<Config["discovery"]>["defaults"];

const isAmong = (own: readonly string[] | undefined, given: readonly string[] | undefined): boolean =>
  !given || (own?.every((each) => given.includes(each)) ?? false);

/** Whether each member of `given` is in `own` too, and passes the test. */
function keepsAll<Member>(
  own: Readonly<Record<string, Member>> | undefined,
  given: Readonly<Record<string, Member>> | undefined,
  keeps: (own: Member, given: Member) => boolean = isDeepStrictEqual,
): boolean {
  return Object.entries(given ?? {}).every(
    ([name, member]) => own && Object.hasOwn(own, name) && keeps(own[name] as Member, member),
  );
}

function weakensAuth(
  { auth: own }: Application,
  { auth: given }: DiscoveryDefaults,
  config: Config,
): string | undefined {
  const needsToken = config.authentication && !given.disable && !given.basic && !given.forward;
  if (own.disable && (needsToken || (!given.disable && (given.basic ?? given.forward))))
    return "auth.disable";
  for (const key of ["basic", "forward"] as const) {
    if (given[key] ? !isDeepStrictEqual(own[key], given[key]) : own[key] && needsToken) return `auth.${key}`;
  }
  return keepsAll(own.require, given.require, isAmong) ? undefined : "auth.require";
}

function weakensLimits(own: Application, given: DiscoveryDefaults): string | undefined {
  if (given.https_only && !own.https_only) return "https_only";
  if (given.allow && !own.allow) return "allow";
  if (given.deny?.length && !own.deny) return "deny";
  const { max_body: most, rate_limiting: quota } = given;
  if (typeof most === "number" && (typeof own.max_body !== "number" || own.max_body > most))
    return "max_body";
  const asked = own.rate_limiting;
  if (quota && !asked) return "rate_limiting";
  if (typeof quota !== "object" || typeof asked !== "object") return undefined;
  const isLooser = asked.burst > quota.burst || asked.burst * quota.window > quota.burst * asked.window;
  return isLooser ? "rate_limiting" : undefined;
}

/** The conditions of the defaults may be what keeps discovered services off a public port. */
function weakensRouting(
  { routing: own }: Application,
  { routing: given }: DiscoveryDefaults,
): string | undefined {
  const list = (["listeners", "methods"] as const).find((key) => !isAmong(own[key], given[key]));
  const key = list ?? (["headers", "query"] as const).find((each) => !keepsAll(own[each], given[each]));
  return key && `routing.${key}`;
}

function weakensBackend(
  { backend: own, headers }: Application,
  defaults: DiscoveryDefaults,
): string | undefined {
  const given = defaults.backend;
  if (!own) return undefined;
  if (defaults.headers?.request && !headers?.request) return "headers";
  if (given.connect && !own.connect) return "backend.connect";
  return given.scheme === "https" && own.scheme !== "https" && !own.connect ? "backend.scheme" : undefined;
}

function weakensTls({ backend }: Application, { backend: { tls } }: DiscoveryDefaults): string | undefined {
  if (!backend || !tls || tls.insecure_skip_verify) return undefined;
  if (backend.tls?.insecure_skip_verify) return "backend.tls.insecure_skip_verify";
  return tls.server_name && backend.tls?.server_name !== tls.server_name
    ? "backend.tls.server_name"
    : undefined;
}

function weakensPlugins({ plugins = [] }: Application, defaults: DiscoveryDefaults): string | undefined {
  const changed = defaults.plugins?.find((use) => !plugins.some((own) => isDeepStrictEqual(own, use)));
  return changed && `plugins.${changed.name}`;
}

/** The key by which the application lets in what the defaults would keep out, if there is one. */
export function weakening(
  own: Application,
  defaults: DiscoveryDefaults,
  config: Config,
  trustsTls: boolean | undefined,
): KeyFault | undefined {
  const key =
    weakensAuth(own, defaults, config) ??
    weakensLimits(own, defaults) ??
    weakensRouting(own, defaults) ??
    weakensBackend(own, defaults) ??
    (trustsTls ? undefined : weakensTls(own, defaults)) ??
    weakensPlugins(own, defaults);
  const message = 'would weaken or replace a guard of the gateway; remove it, or set "discovery.allow_open"';
  return key === undefined ? undefined : { key, message };
}

const bothOf = <Member>(given: Record<string, Member> | undefined, own: Record<string, Member> | undefined) =>
  own && { ...given, ...own };

/**
 * In the file these keys replace the default. A tag sets one member, and its writer may not know the others, so here
 * they add to it.
 */
export function withDefaultMembers(own: Application, given: DiscoveryDefaults): Application {
  const { auth, backend, routing, plugins } = own;
  const uses = new Map([...(given.plugins ?? []), ...(plugins ?? [])].map((use) => [use.name, use]));
  return {
    ...own,
    ...(auth.require && { auth: { ...auth, require: bothOf(given.auth.require, auth.require) } }),
    ...(backend?.tls && { backend: { ...backend, tls: { ...given.backend.tls, ...backend.tls } } }),
    ...(plugins && { plugins: [...uses.values()] }),
    routing: {
      ...routing,
      ...(routing.headers && { headers: bothOf(given.routing.headers, routing.headers) }),
      ...(routing.query && { query: bothOf(given.routing.query, routing.query) }),
    },
  };
}

/** A client must pass the default `allow` and `deny` too. */
export function withDefaultRanges<Guarded extends Pick<Application, "allow" | "deny">>(
  own: Guarded,
  given: DiscoveryDefaults,
): Guarded {
  const [allow, deny] = [allowedByBoth(own.allow, given.allow), deniedByEither(own.deny, given.deny)];
  return { ...own, ...(allow && { allow }), ...(deny && { deny }) };
}

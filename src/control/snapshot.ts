import type { Config } from "../config/schema.js";
import { ownPaths } from "../gateway/own-routes.js";
import { type Clash, hiddenByOwnRoute } from "../gateway/routing/clash.js";
import { canonicalPath, toPrefix } from "../gateway/routing/spelling.js";
import { RouteTable } from "../gateway/routing/table.js";
import type { Snapshot } from "../gateway/snapshot.js";

const NAMES_SHOWN = 5;

/** What the KV store says beside its applications. */
export interface Overrides {
  readonly quota?: { readonly burst: number; readonly window: number };
  readonly caching?: Snapshot["cachingDefaults"];
}

export function settingsOf(
  config: Config,
  { quota, caching }: Overrides = {},
): Omit<Snapshot, "applications"> {
  const { proxy, authentication, redis, logging, rate_limiting: written } = config;
  const rateLimiting = quota ? { on_store_error: written?.on_store_error ?? "local", ...quota } : written;
  return { proxy, authentication, redis, logging, rateLimiting, cachingDefaults: caching };
}

/** Of the file alone. */
export function buildSnapshot(config: Config): Snapshot {
  return {
    applications: Object.entries(config.applications).map(([name, application]) => ({
      name,
      source: "file",
      application,
    })),
    ...settingsOf(config),
  };
}

/** Asks the very table that workers route by, so that each clash is reported once and not once a worker. */
export function findClashes(snapshot: Snapshot): readonly Clash[] {
  return clashesOf(new RouteTable(snapshot.applications, () => undefined), snapshot);
}

/** Those between applications, and the routes whose own path is one of the gateway's. */
export function clashesOf(table: RouteTable<unknown>, { authentication }: Snapshot): readonly Clash[] {
  const own = new Map([...ownPaths(authentication)].map(([path, purpose]) => [canonicalPath(path), purpose]));
  if (own.size === 0) return table.clashes;
  const hidden = table.routes.flatMap(({ entry, mount, patterns }) =>
    (patterns.length > 0 ? patterns.map(({ text }) => toPrefix(text)) : [mount]).flatMap((path) => {
      const purpose = own.get(canonicalPath(path || "/"));
      return purpose === undefined ? [] : hiddenByOwnRoute(path || "/", purpose, entry);
    }),
  );
  return [...table.clashes, ...hidden];
}

/** A warning, if applications ask for the shared quota and it has no numbers. */
export function findUnlimited({ applications, rateLimiting }: Snapshot): string[] {
  if (rateLimiting?.burst !== undefined) return [];
  const names = applications.filter((it) => it.application.rate_limiting === true).map((it) => it.name);
  if (names.length === 0) return [];
  const shown = names.slice(0, NAMES_SHOWN).map((name) => JSON.stringify(name));
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "";
  return [
    `"rate_limiting": true limits nothing for ${shown.join(", ")}${more} until "burst" and "window" are set, in the section "rate_limiting" or in the KV store`,
  ];
}

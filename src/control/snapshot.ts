import type { Config } from "../config/schema.js";
import { Plan } from "../gateway/plan.js";
import { type Clash, hiddenByOwnRoute } from "../gateway/routing/clash.js";
import { canonicalPath, toPrefix } from "../gateway/routing/spelling.js";
import { RouteTable } from "../gateway/routing/table.js";
import type { Snapshot } from "../gateway/snapshot.js";
import { stageSectionsOf } from "../stages/config.js";
import { STAGES } from "../stages/list.js";

/** What the KV store says beside its applications. */
export interface Overrides {
  readonly quota?: { readonly burst: number; readonly window: number };
  readonly caching?: Snapshot["cachingDefaults"];
}

export function settingsOf(
  config: Config,
  { quota, caching }: Overrides = {},
): Omit<Snapshot, "applications"> {
  const { proxy, redis, logging, rate_limiting: written } = config;
  const rate_limiting = quota ? { on_store_error: written?.on_store_error ?? "local", ...quota } : written;
  return { ...stageSectionsOf(config), proxy, redis, logging, rate_limiting, cachingDefaults: caching };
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
  return clashesOf(new RouteTable(snapshot.applications, () => undefined), new Plan(STAGES, snapshot));
}

/** Those between applications, and the routes whose own path is one of the gateway's. */
export function clashesOf(table: RouteTable<unknown>, { ownRoutes }: Plan): readonly Clash[] {
  const own = new Map(ownRoutes.map(({ route }) => [canonicalPath(route.path), route]));
  if (own.size === 0) return table.clashes;
  const hidden = table.routes.flatMap(({ entry, mount, patterns }) =>
    (patterns.length > 0 ? patterns.map(({ text }) => toPrefix(text)) : [mount]).flatMap((path) => {
      const ownRoute = own.get(canonicalPath(path || "/"));
      return ownRoute ? hiddenByOwnRoute(path || "/", ownRoute, entry) : [];
    }),
  );
  return [...table.clashes, ...hidden];
}

/** What the stages have to say of a snapshot as a whole. */
export const reviewSnapshot = (snapshot: Snapshot): string[] =>
  STAGES.flatMap((stage) => stage.review?.(snapshot) ?? []);

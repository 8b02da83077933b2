import { configuredListeners } from "../config/listeners.js";
import type { Config } from "../config/schema.js";
import { Plan } from "../gateway/plan.js";
import { type Clash, hiddenByOwnRoute } from "../gateway/routing/clash.js";
import type { Route } from "../gateway/routing/route.js";
import { preparedRuleOf } from "../gateway/routing/rules/prepared-rule.js";
import { canonicalPath, toPrefix } from "../gateway/routing/spelling.js";
import { RouteTable } from "../gateway/routing/table.js";
import type { Snapshot } from "../gateway/snapshot.js";
import { applicationsIn, file } from "../sources/file/index.js";
import { infoOf, type SettingOverrides } from "../sources/route-source.js";
import { stageSectionsOf } from "../stages/config.js";
import { STAGES } from "../stages/list.js";
import { withBranches } from "./branches.js";
import { tcpRoutesOf } from "./tcp-routes.js";

/** It is 0 if the listener `https` picks a free port, which only a running gateway knows. */
export function httpsPortOf(config: Config): number | undefined {
  return config.tls?.public_port ?? configuredListeners(config).find(({ name }) => name === "https")?.port;
}

export function settingsOf(
  config: Config,
  { quota, caching }: SettingOverrides = {},
): Omit<Snapshot, "applications"> {
  const { proxy, redis, logging, files, rate_limiting: written } = config;
  const rate_limiting = quota ? { on_store_error: written?.on_store_error ?? "local", ...quota } : written;
  return {
    ...stageSectionsOf(config),
    proxy,
    redis,
    logging,
    files,
    errorPages: config.defaults?.error_pages || undefined,
    httpsPort: httpsPortOf(config),
    httpsOnlyByDefault: config.defaults?.https_only,
    defaultAuthUrls: defaultAuthUrlsOf(config),
    defaultHosts: defaultHostsOf(config),
    rate_limiting,
    cachingDefaults: caching,
  };
}

function defaultHostsOf({ defaults, discovery }: Config): string[] | undefined {
  const hosts = [defaults, discovery?.defaults].flatMap((each) => each?.routing?.host || []);
  return discovery && hosts.length > 0 ? hosts : undefined;
}

function defaultAuthUrlsOf({ defaults, discovery }: Config): string[] | undefined {
  const urls = [defaults, discovery?.defaults].flatMap((each) => {
    const forward = each?.auth?.forward;
    return forward ? forward.url : [];
  });
  return urls.length > 0 ? urls : undefined;
}

/** The snapshot of a configuration alone, without the other sources or a registry. */
export function buildSnapshot(config: Config): Snapshot {
  const source = infoOf(file);
  return {
    applications: applicationsIn(config).map(({ name, application }) =>
      withBranches({ name, source, application }),
    ),
    ...settingsOf(config),
    ...(config.tcp && { tcp: tcpRoutesOf(config).map(({ entry }) => entry) }),
  };
}

/** Builds the same table as the workers do, so that the primary can report each clash once for all of them. */
export function findClashes(snapshot: Snapshot): readonly Clash[] {
  return clashesOf(new RouteTable(snapshot.applications, () => undefined), new Plan(STAGES, snapshot));
}

function pathsOf(route: Route): string[] {
  const { rule, patterns, mount } = route;
  if (rule) return [...new Set(preparedRuleOf(route, rule).places.map(({ path }) => toPrefix(path)))];
  return patterns.length > 0 ? patterns.map(({ text }) => toPrefix(text)) : [mount];
}

/** The clashes between applications, and those of an application with a path that the gateway answers itself. */
export function clashesOf(table: RouteTable<unknown>, { ownRoutes }: Plan): readonly Clash[] {
  const own = new Map(ownRoutes.map(({ route }) => [canonicalPath(route.path), route]));
  if (own.size === 0) return table.clashes;
  const hidden = table.routes.flatMap((route) =>
    pathsOf(route).flatMap((path) => {
      const ownRoute = own.get(canonicalPath(path || "/"));
      return ownRoute ? hiddenByOwnRoute(path || "/", ownRoute, route.entry) : [];
    }),
  );
  return [...table.clashes, ...hidden];
}

/** What the stages have to say of a snapshot as a whole. */
export const reviewSnapshot = (snapshot: Snapshot): string[] =>
  STAGES.flatMap((stage) => stage.review?.(snapshot) ?? []);

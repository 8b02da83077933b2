import type { Config } from "../../config/schema.js";
import type { SourceInfo } from "../../gateway/snapshot.js";
import type { RouteSource, RunningSource } from "../route-source.js";
import type { DialectFactory } from "./dialect.js";

interface TagSourceInfo<Value> extends Omit<SourceInfo, "trust"> {
  isOn(config: Config): boolean;
  load(): Promise<DialectFactory<Value>>;
}

/** Stands for a source whose code is loaded when a configuration first turns it on. */
export function openLazily(
  isOn: (config: Config) => boolean,
  load: () => Promise<RunningSource>,
): RunningSource {
  let source: RunningSource | undefined;
  return {
    async prepare(config) {
      if (!source && isOn(config)) source = await load();
    },
    configure: (config) => source?.configure(config),
    applications: () => source?.applications() ?? [],
    catchUp: () => source?.catchUp?.() ?? false,
    otherSelectors: () => source?.otherSelectors?.() ?? [],
    lingers: (name) => source?.lingers?.(name) ?? false,
    tcpRoutes: (judge) => source?.tcpRoutes?.(judge) ?? [],
    tagReport: () => source?.tagReport?.(),
    problems: () => source?.problems?.() ?? [],
    warnings: () => source?.warnings?.() ?? [],
    get catalog() {
      return source?.catalog;
    },
    close: () => source?.close?.(),
  };
}

/** The source of routes for a dialect. It has no trust. */
export function tagRouteSource<Value>({ isOn, load, ...info }: TagSourceInfo<Value>): RouteSource {
  return {
    ...info,
    open: async (host) =>
      openLazily(isOn, async () => {
        const [{ TagSource }, { heedingUnreadGuards }, loaded] = await Promise.all([
          import("./source.js"),
          import("./unread-guards.js"),
          load(),
        ]);
        const makeDialect = heedingUnreadGuards(loaded);
        return new TagSource((config) => (isOn(config) ? makeDialect(config) : undefined), host);
      }),
  };
}

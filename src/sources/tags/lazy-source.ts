import type { Config } from "../../config/schema.js";
import type { SourceInfo } from "../../gateway/snapshot.js";
import type { RouteSource, RunningSource } from "../route-source.js";
import type { DialectFactory } from "./dialect.js";

interface TagSourceInfo<Value> extends Omit<SourceInfo, "trust"> {
  isOn(config: Config): boolean;
  load(): Promise<DialectFactory<Value>>;
}

/** A source of routes for a dialect, whose code is loaded when a configuration first turns it on. It has no trust. */
export function tagRouteSource<Value>({ isOn, load, ...info }: TagSourceInfo<Value>): RouteSource {
  return {
    ...info,
    async open(host): Promise<RunningSource> {
      let source: RunningSource | undefined;
      return {
        async prepare(config) {
          if (source || !isOn(config)) return;
          const [{ TagSource }, makeDialect] = await Promise.all([import("./source.js"), load()]);
          source ??= new TagSource((next) => (isOn(next) ? makeDialect(next) : undefined), host);
        },
        configure: (config) => source?.configure(config),
        applications: () => source?.applications() ?? [],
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
    },
  };
}

import type { Config } from "../config/schema.js";
import type { Clash } from "../gateway/routing/clash.js";
import { RouteTable } from "../gateway/routing/table.js";
import type { Snapshot } from "../gateway/snapshot.js";

/** Of the file alone. */
export function buildSnapshot(config: Config): Snapshot {
  return {
    applications: Object.entries(config.applications).map(([name, application]) => ({
      name,
      source: "file",
      application,
    })),
    proxy: config.proxy,
  };
}

/** Asks the very table that workers route by, so that each clash is reported once and not once a worker. */
export function findClashes(snapshot: Snapshot): readonly Clash[] {
  return new RouteTable(snapshot.applications, () => undefined).clashes;
}

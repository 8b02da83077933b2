import type { DataDir } from "../util/data-dir.js";
import type { Log } from "../util/log.js";
import { ConfiguredStore } from "./configured-store.js";
import type { DataPlane } from "./data-plane.js";
import { WorkerPool } from "./workers/pool.js";
import type { WorkerSettings } from "./workers/protocol.js";

interface DataPlaneOptions extends WorkerSettings {
  readonly workers: number;
}

/** The primary's store. It alone opens the embedded one. */
export function createStore(dataDir: DataDir, log: Log): ConfiguredStore {
  return new ConfiguredStore(async () => {
    const { EmbeddedStore } = await import("../store/embedded/store.js");
    return new EmbeddedStore(dataDir, log);
  }, log);
}

export async function createDataPlane(
  options: DataPlaneOptions,
  store: ConfiguredStore,
  log: Log,
): Promise<DataPlane> {
  const { workers, debug, cpuProfile } = options;
  if (workers > 1) return new WorkerPool(workers, { debug, cpuProfile }, store, log);
  const { LocalDataPlane } = await import("./local-data-plane.js");
  return new LocalDataPlane(store, log);
}

import { EventEmitter } from "node:events";
import { emptyConfig } from "../config/load.js";
import type { Config } from "../config/schema.js";
import type { Log } from "../util/log.js";
import type { DataPlane } from "./data-plane.js";
import { FileSource } from "./file-source.js";
import { MetricTotals } from "./metric-totals.js";
import { buildSnapshot, findClashes } from "./snapshot.js";
import { WorkerPool } from "./workers/pool.js";
import type { WorkerSettings } from "./workers/protocol.js";

/** Counts are fetched between scrapes too, which bounds what a killed worker takes with it. */
const COLLECT_MS = 5000;

type State = "starting" | "ready" | "draining";

interface DataPlaneOptions extends WorkerSettings {
  readonly workers: number;
}

export async function createDataPlane(options: DataPlaneOptions, log: Log): Promise<DataPlane> {
  const { workers, debug, cpuProfile } = options;
  if (workers > 1) return new WorkerPool(workers, { debug, cpuProfile }, log);
  const { LocalDataPlane } = await import("./local-data-plane.js");
  return new LocalDataPlane(log);
}

/** Turns the sources into snapshots, and keeps the data plane supplied with the latest. */
export class ControlPlane extends EventEmitter<{ config: [] }> {
  readonly #dataPlane: DataPlane;
  readonly #log: Log;
  readonly #file: FileSource | undefined;
  readonly #totals = new MetricTotals();
  #config: Config = emptyConfig();
  #state: State = "starting";
  #collector: NodeJS.Timeout | undefined;

  constructor(configFile: string | undefined, dataPlane: DataPlane, log: Log) {
    super();
    this.#dataPlane = dataPlane;
    this.#log = log;
    if (configFile !== undefined) this.#file = new FileSource(configFile, log, (config) => this.#use(config));
  }

  /** The configuration in force. The event `config` follows each change. */
  get config(): Config {
    return this.#config;
  }

  get state(): State {
    return this.#state;
  }

  /** Resolves when the first route table is in force. */
  async start(): Promise<void> {
    await (this.#file ? this.#file.start() : this.#use(this.#config));
    this.#collector = setInterval(() => void this.collectMetrics(), COLLECT_MS).unref();
    this.#state = "ready";
  }

  reload(): void {
    this.#file?.reload();
  }

  async collectMetrics(): Promise<MetricTotals> {
    this.#totals.add(await this.#dataPlane.takeMetrics());
    return this.#totals;
  }

  stop(): void {
    this.#state = "draining";
    this.#file?.stop();
    clearInterval(this.#collector);
  }

  async #use(config: Config): Promise<void> {
    const snapshot = buildSnapshot(config);
    for (const clash of findClashes(snapshot)) this.#log.warn(clash);
    await this.#dataPlane.apply(snapshot);
    this.#log.debug(`applications in force: ${snapshot.applications.length}`);
    this.#config = config;
    this.emit("config");
  }
}

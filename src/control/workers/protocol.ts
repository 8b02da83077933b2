import type { Socket } from "node:net";
import type { MetricsSample } from "../../gateway/metrics.js";
import type { PackedUpdate } from "./packing.js";

/** Passed to a worker as JSON, in its one argument. */
export interface WorkerSettings {
  readonly debug: boolean;
  readonly cpuProfile?: string;
}

/** What the primary asks of a worker. */
export interface WorkerCalls {
  apply(update: PackedUpdate): Promise<void>;
  accept(nothing: null, socket: Socket): void;
  ping(nothing: null): void;
  takeMetrics(nothing: null): Promise<MetricsSample>;
  /** Gives the worker's last counts. */
  drain(nothing: null): Promise<MetricsSample>;
}

/** What a worker asks of the primary. */
export interface PrimaryCalls {
  /** Drain me, and start another in my place. */
  retire(nothing: null): void;
}

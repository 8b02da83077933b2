import type { Socket } from "node:net";
import type { MetricsSample } from "../gateway/metrics.js";
import type { Snapshot } from "../gateway/snapshot.js";

/** What serves traffic, as the control plane sees it: this process, or a pool of workers. */
export interface DataPlane {
  /** Resolves when the snapshot is in force. */
  apply(snapshot: Snapshot): Promise<void>;
  /** Takes over a connection from which nothing was read. Only after the first snapshot. */
  accept(socket: Socket): void;
  /** What was counted since the last call. */
  takeMetrics(): Promise<MetricsSample>;
  /** Finishes the requests under way and frees everything. */
  drain(): Promise<void>;
}

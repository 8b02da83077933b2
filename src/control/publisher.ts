import { setTimeout as delay, setImmediate as nextTurn } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Clash } from "../gateway/routing/clash.js";
import type { Snapshot, Update } from "../gateway/snapshot.js";
import { type Log, messageOf } from "../util/log.js";
import type { DataPlane } from "./data-plane.js";
import { findClashes, reviewSnapshot } from "./snapshot.js";

const SHORTEST_PAUSE_MS = 5;

export type SnapshotChange = "routes" | "instances";

export interface SnapshotSupplier {
  /** What to wait for before a snapshot is taken, if anything. */
  pending(first: boolean): Promise<unknown> | undefined;
  snapshot(): Snapshot;
  takeGroups(): Update["groups"];
  takeMesh?(): Update["mesh"];
  /** To be logged when they first appear, as clashes are. */
  warnings(): readonly string[];
}

/**
 * Brings changes to the data plane. A single change is sent at once. Then the publisher pauses for as long as that
 * took, and gathers further changes meanwhile. So a burst of changes takes at most half of the process's time.
 */
export class Publisher {
  clashes: readonly Clash[] = [];
  readonly #dataPlane: DataPlane;
  readonly #supplier: SnapshotSupplier;
  readonly #log: Log;
  #sent: Snapshot | undefined;
  #warned = new Set<string>();
  #routesChanged = false;
  #changed = false;
  #running = false;
  #waiting: ((applied: Promise<void>) => void)[] = [];

  constructor(dataPlane: DataPlane, supplier: SnapshotSupplier, log: Log) {
    this.#dataPlane = dataPlane;
    this.#supplier = supplier;
    this.#log = log;
  }

  get sent(): Snapshot | undefined {
    return this.#sent;
  }

  changed(what: SnapshotChange): void {
    this.#changed = true;
    if (what === "routes") this.#routesChanged = true;
    if (!this.#running) void this.#run();
  }

  /** Resolves when the routes as they are now are in force. */
  publishRoutes(): Promise<void> {
    this.changed("routes");
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  async #run(): Promise<void> {
    this.#running = true;
    await nextTurn();
    while (this.#changed) {
      if (this.#routesChanged) await this.#supplier.pending(this.#sent === undefined);
      const startedAt = performance.now();
      const waiting = this.#waiting.splice(0);
      // Not awaited: a slow worker must not keep the next change from the others.
      const applied = this.#publish(waiting.length > 0);
      for (const resolve of waiting) resolve(applied);
      if (waiting.length === 0)
        applied.catch((error) => this.#log.error(`cannot apply a change: ${messageOf(error)}`));
      await delay(Math.max(SHORTEST_PAUSE_MS, performance.now() - startedAt));
    }
    this.#running = false;
  }

  async #publish(reloaded: boolean): Promise<void> {
    const routesChanged = this.#routesChanged;
    this.#changed = this.#routesChanged = false;
    const snapshot = routesChanged ? this.#newSnapshot(reloaded) : undefined;
    const groups = this.#supplier.takeGroups();
    const mesh = this.#supplier.takeMesh?.();
    const applied =
      snapshot || mesh || groups.length > 0 ? this.#dataPlane.apply({ snapshot, groups, mesh }) : undefined;
    if (routesChanged) this.#review(snapshot);
    await applied;
    if (snapshot) this.#log.debug(`applications in force: ${snapshot.applications.length}`);
    if (groups.length > 0) this.#log.debug(`groups of instances updated: ${groups.length}`);
  }

  #newSnapshot(reloaded: boolean): Snapshot | undefined {
    const snapshot = this.#supplier.snapshot();
    // Workers read the files that a snapshot names, so on a reload even an unchanged one is sent.
    if (!reloaded && isDeepStrictEqual(snapshot, this.#sent)) return undefined;
    this.#sent = snapshot;
    return snapshot;
  }

  #review(snapshot: Snapshot | undefined): void {
    if (snapshot) this.clashes = findClashes(snapshot);
    const warnings = new Set([
      ...this.clashes.map(({ message }) => message),
      ...(this.#sent ? reviewSnapshot(this.#sent) : []),
      ...this.#supplier.warnings(),
    ]);
    for (const warning of warnings) if (!this.#warned.has(warning)) this.#log.warn(warning);
    this.#warned = warnings;
  }
}

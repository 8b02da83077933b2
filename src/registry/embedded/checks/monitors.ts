import { setTimeout as delay } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Log } from "../../../util/log.js";
import type { Catalog } from "../catalog.js";
import type { CheckResult, StoredCheck } from "../storage/shapes.js";
import { Prober } from "./prober.js";
import { ResettableTimer } from "./timer.js";
import { expired, heardNow } from "./ttl.js";

/** First runs start this far apart, so that thousands of checks do not all connect at once. */
const STAGGER_MS = 1;
const FIRST_RESULTS_MS = 1000;
const REAP_AGAIN_MS = 1000;

interface CheckRunner {
  check: StoredCheck;
  outcome: CheckResult;
  prober?: Prober;
  probed?: true;
  readonly expiry: ResettableTimer;
  readonly reaping: ResettableTimer;
}

/** Runs the checks and keeps their status in the catalog. This works without writing to disk. */
export class CheckRunners {
  readonly #catalog: Catalog;
  readonly #log: Log;
  readonly #reap: (checkId: string) => Promise<boolean>;
  readonly #monitors = new Map<string, CheckRunner>();
  readonly #stopping = new Set<Promise<void>>();
  #lastStart = 0;

  constructor(catalog: Catalog, log: Log, reap: (checkId: string) => Promise<boolean>) {
    this.#catalog = catalog;
    this.#log = log;
    this.#reap = reap;
  }

  definitionOf(id: string): StoredCheck | undefined {
    return this.#monitors.get(id)?.check;
  }

  /** Undefined removes it. */
  set(id: string, check: StoredCheck | undefined): void {
    const old = this.#monitors.get(id);
    if (!check) {
      if (old) this.#halt(old);
      this.#monitors.delete(id);
      this.#catalog.removeCheck(id);
      return;
    }
    const { test, heard } = check;
    const first = { status: check.initial, output: "" };
    const monitor: CheckRunner = old ?? {
      check,
      outcome: first,
      expiry: new ResettableTimer(),
      reaping: new ResettableTimer(),
    };
    const kept = monitor.check.test.type === test.type ? monitor.outcome : first;
    if (!isDeepStrictEqual(monitor.check.test, test)) this.#halt(monitor);
    if (monitor.check.deregisterAfter !== check.deregisterAfter) monitor.reaping.clear();
    monitor.check = check;
    this.#monitors.set(id, monitor);
    this.#show(id, monitor, heard ? heardNow(heard) : kept);

    if (test.type === "ttl" && heard) {
      // No longer than the TTL, even if the clock was set back.
      monitor.expiry.set(Math.min(heard.until - Date.now(), test.ttl), () =>
        this.#show(id, monitor, expired(heard)),
      );
    } else if ("interval" in test) {
      monitor.prober ??= new Prober(test, this.#nextStartDelay(), (outcome) => {
        monitor.probed = true;
        if (outcome.status === monitor.outcome.status) {
          monitor.outcome = outcome;
          this.#catalog.setOutput(id, outcome.output);
        } else this.#show(id, monitor, outcome);
      });
    }
  }

  /** Waits for the first result of each check, so that a restart does not show healthy services as critical. */
  async firstResults(): Promise<void> {
    const deadline = performance.now() + FIRST_RESULTS_MS;
    const pending = (): boolean =>
      [...this.#monitors.values()].some(({ prober, probed }) => prober && !probed);
    while (pending() && performance.now() < deadline) await delay(10);
  }

  /** Resolves when no script is left running. */
  async stop(): Promise<void> {
    for (const monitor of this.#monitors.values()) this.#halt(monitor);
    this.#monitors.clear();
    await Promise.all(this.#stopping);
  }

  #show(id: string, monitor: CheckRunner, outcome: CheckResult): void {
    if (outcome.status !== monitor.outcome.status)
      this.#log.debug(`the check ${id} is now ${outcome.status}`);
    monitor.outcome = outcome;
    this.#catalog.setCheck(id, monitor.check, outcome);
    this.#planReaping(id, monitor, monitor.check.deregisterAfter);
  }

  #planReaping(id: string, monitor: CheckRunner, ms: number | undefined): void {
    const { outcome, check, reaping } = monitor;
    if (outcome.status !== "critical" || !check.serviceId || !check.deregisterAfter || !ms) reaping.clear();
    else if (!reaping.isSet) {
      reaping.set(ms, async () => {
        const gone = await this.#reap(id);
        if (!gone && this.#monitors.get(id) === monitor) this.#planReaping(id, monitor, REAP_AGAIN_MS);
      });
    }
  }

  #halt(monitor: CheckRunner): void {
    monitor.expiry.clear();
    monitor.reaping.clear();
    const stopped = monitor.prober?.stop();
    monitor.prober = undefined;
    if (!stopped) return;
    this.#stopping.add(stopped);
    void stopped.then(() => this.#stopping.delete(stopped));
  }

  #nextStartDelay(): number {
    const now = performance.now();
    this.#lastStart = Math.max(now, this.#lastStart + STAGGER_MS);
    return this.#lastStart - now;
  }
}

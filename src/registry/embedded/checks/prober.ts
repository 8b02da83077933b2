import { messageOf } from "../../../util/log.js";
import type { CheckStatus } from "../../model.js";
import { clip } from "../limits.js";
import { formatDuration } from "../records.js";
import type { CheckResult, Probe } from "../storage/shapes.js";
import { probeHttp } from "./http.js";
import { probeScript } from "./script.js";
import { probeTcp } from "./tcp.js";
import { ResettableTimer } from "./timer.js";

const DEFAULT_TIMEOUT_MS = { http: 10_000, tcp: 10_000, script: 30_000 };
const MIN_INTERVAL_MS = 10;

function attempt(probe: Probe, signal: AbortSignal): Promise<CheckResult> {
  if (probe.type === "http") return probeHttp(probe, signal);
  return probe.type === "tcp" ? probeTcp(probe, signal) : probeScript(probe, signal);
}

/** Runs one probe again and again. The interval counts from the end of a run, so runs never overlap. */
export class Prober {
  readonly #probe: Probe;
  readonly #report: (outcome: CheckResult) => void;
  readonly #timer = new ResettableTimer();
  #abort: AbortController | undefined;
  #running: Promise<void> | undefined;
  #stopped = false;
  #successes = 0;
  #failures = 0;

  constructor(probe: Probe, delayMs: number, report: (outcome: CheckResult) => void) {
    this.#probe = probe;
    this.#report = report;
    this.#runIn(delayMs);
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#timer.clear();
    this.#abort?.abort();
    await this.#running;
  }

  #runIn(ms: number): void {
    this.#timer.set(ms, () => {
      this.#running = this.#run();
    });
  }

  async #run(): Promise<void> {
    const probe = this.#probe;
    const timeout = probe.timeout ?? DEFAULT_TIMEOUT_MS[probe.type];
    const abort = new AbortController();
    this.#abort = abort;
    this.#timer.set(timeout, () => abort.abort());
    const outcome = await attempt(probe, abort.signal).catch((error: unknown): CheckResult => {
      // A name with several addresses fails with an AggregateError, whose own message is empty.
      const reason = (error instanceof AggregateError ? error.errors : [error]).map(messageOf).join("; ");
      return {
        status: "critical",
        output: abort.signal.aborted ? `Timed out (${formatDuration(timeout)}) running check` : reason,
      };
    });
    if (this.#stopped) return;
    this.#runIn(Math.max(probe.interval, MIN_INTERVAL_MS));
    const status = this.#count(outcome.status);
    if (status) this.#report({ status, output: clip(outcome.output) });
  }

  /** The status to show, once enough runs in a row agree. As in Consul, a warning counts as a success. */
  #count(status: CheckStatus): CheckStatus | undefined {
    if (status !== "critical") {
      this.#failures = 0;
      return ++this.#successes >= this.#probe.successBeforePassing ? status : undefined;
    }
    this.#successes = 0;
    if (++this.#failures >= this.#probe.failuresBeforeCritical) return "critical";
    return this.#failures >= this.#probe.failuresBeforeWarning ? "warning" : undefined;
  }
}

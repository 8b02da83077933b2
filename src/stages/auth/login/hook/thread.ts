import type { Worker } from "node:worker_threads";
import { messageOf } from "../../../../util/log.js";
import { type HookJob, type HookMessage, type HookResult, TIME_LIMIT_MS, TOO_SLOW } from "./protocol.js";

/** The engine checks the time only between steps, and one step, such as a search or a sort, can take for ever. */
const KILL_AFTER_MS = 2 * TIME_LIMIT_MS;

/** The thread that runs hooks, one at a time. It starts with its first job, and again after it was ended. */
export class HookThread {
  #worker: Worker | undefined;

  async run(job: HookJob, log: (line: string) => void): Promise<HookResult> {
    const worker = this.#worker ?? (await this.#start());
    return new Promise((resolve) => {
      let timer: NodeJS.Timeout | undefined;
      const finish = (outcome: HookResult): void => {
        clearTimeout(timer);
        worker.off("message", onReport).off("error", onError).off("exit", onExit);
        resolve(outcome);
      };
      const fail = (error: string): void => {
        this.close();
        finish({ error });
      };
      const onError = (error: unknown): void => fail(`its thread failed: ${messageOf(error)}`);
      const onExit = (): void => fail("its thread ended");
      const onReport = (report: HookMessage): void => {
        if (report === "started") timer = setTimeout(() => fail(TOO_SLOW), KILL_AFTER_MS);
        else if ("log" in report) log(report.log);
        else finish(report);
      };
      worker.on("message", onReport).on("error", onError).on("exit", onExit).postMessage(job);
    });
  }

  close(): void {
    void this.#worker?.terminate();
    this.#worker = undefined;
  }

  async #start(): Promise<Worker> {
    const { Worker } = await import("node:worker_threads");
    const worker = new Worker(new URL("./worker.js", import.meta.url), { env: {}, execArgv: [] });
    const forget = (): void => {
      if (this.#worker === worker) this.#worker = undefined;
    };
    worker.on("error", forget).on("exit", forget).unref();
    this.#worker = worker;
    return worker;
  }
}

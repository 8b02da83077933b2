import { parentPort } from "node:worker_threads";
import type { HookJob, HookMessage } from "./protocol.js";
import { runInSandbox } from "./sandbox.js";

const report = (message: HookMessage): void => parentPort?.postMessage(message);

parentPort?.on("message", async (job: HookJob) => {
  report("started");
  report(await runInSandbox(job, (log) => report({ log })));
});

import { parentPort } from "node:worker_threads";
import type { Job, Report } from "./protocol.js";
import { runInSandbox } from "./sandbox.js";

const report = (message: Report): void => parentPort?.postMessage(message);

parentPort?.on("message", async (job: Job) => {
  report("started");
  report(await runInSandbox(job, (log) => report({ log })));
});

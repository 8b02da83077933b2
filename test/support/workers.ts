import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { type TestGateway, tempDir } from "./gateway.js";

/** Of every worker that has served so far. */
export function workerPids(gateway: TestGateway) {
  return [...gateway.output().matchAll(/worker (\d+) is serving/g)].map(([, pid]) => Number(pid));
}

/** Stops a process until the returned function is called, or the test ends. */
export function freeze(pid: number) {
  process.kill(pid, "SIGSTOP");
  const thaw = () => {
    try {
      process.kill(pid, "SIGCONT");
    } catch {
      // It has been killed meanwhile.
    }
  };
  onTestFinished(thaw);
  return thaw;
}

/** The environment in which each process of a gateway first runs this CommonJS code. */
export function preloading(code: string) {
  const file = join(tempDir(), "preload.cjs");
  writeFileSync(file, code);
  return { NODE_OPTIONS: `--require "${file}"` };
}

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Worker } from "node:worker_threads";

export const HEAP_MB = 512;
const INPUT_SECONDS = 3;
/** A render may use its own limit of 5 s. The HTTP/2 target has a deadline of its own, and may restart the command. */
const SLOW_INPUT_SECONDS = { templates: 15, http2: 60 };
const FINDINGS = join(tmpdir(), "servicegateway-fuzz");

const counter = () => new Uint32Array(new SharedArrayBuffer(4));

/** Resolves with the reason if the worker dies or stalls, and with nothing if it finishes. */
function supervise(workerData, onFinding) {
  const { name, shared } = workerData;
  const limit = SLOW_INPUT_SECONDS[name] ?? INPUT_SECONDS;
  const worker = new Worker(new URL("worker.js", import.meta.url), {
    workerData,
    // The stack is that of a main thread; a worker's is four times as deep.
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB, stackSizeMb: 1 },
  });
  let reason;
  let seen;
  const watchdog = setInterval(() => {
    if (seen === shared.index[0] && shared.length[0] > 0) {
      reason = `no result within ${limit} s`;
      void worker.terminate();
    }
    seen = shared.index[0];
  }, limit * 1000);
  worker.on("message", onFinding).on("error", (error) => {
    reason = error.stack;
  });
  return new Promise((resolve) => worker.on("exit", () => resolve(reason))).finally(() =>
    clearInterval(watchdog),
  );
}

/** Fuzzes one target, and saves the first input of each kind of failure. */
export async function campaign(name, { seed, seconds, from }) {
  const input = new Uint8Array(new SharedArrayBuffer(1024 * 1024));
  const shared = { index: counter(), accepted: counter(), length: counter(), input };
  const kinds = new Set();
  const save = ({ index, input, reason }) => {
    const kind = reason.split("\n", 1)[0].replace(/\d+/g, "");
    if (kinds.has(kind)) return;
    kinds.add(kind);
    const file = join(FINDINGS, `${name}-${seed}-${index}`);
    mkdirSync(FINDINGS, { recursive: true });
    writeFileSync(file, input);
    console.log(
      `${reason}\n  input: ${file}\n  again: npm run fuzz -- ${name} --seed ${seed} --from ${index}`,
    );
  };

  const directory = mkdtempSync(join(tmpdir(), "servicegateway-fuzz-"));
  const until = Date.now() + seconds * 1000;
  try {
    for (shared.index[0] = from; Date.now() < until; shared.index[0]++) {
      shared.length[0] = 0;
      const reason = await supervise({ name, seed, ms: until - Date.now(), shared, directory }, save);
      if (reason === undefined) break;
      if (shared.length[0] === 0) throw new Error(`the target ${name} did not start: ${reason}`);
      save({ index: shared.index[0], input: input.slice(0, shared.length[0]), reason });
    }
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
  return { inputs: shared.index[0] - from, accepted: shared.accepted[0], findings: kinds.size };
}

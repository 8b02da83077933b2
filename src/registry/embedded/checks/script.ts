import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { MAX_OUTPUT_BYTES } from "../limits.js";
import type { CheckResult, ScriptProbe } from "../storage/shapes.js";

const running = new Set<ChildProcess>();

/** Kills the script's process group, and so all that it started. */
function kill(child: ChildProcess): void {
  if (!running.delete(child) || child.pid === undefined) return;
  try {
    process.kill(-child.pid, "SIGKILL");
  } catch {
    // The group is empty, or the system has none.
    child.kill("SIGKILL");
  }
}

// For an exit that does not close the registry first.
process.on("exit", () => running.forEach(kill));

export async function probeScript(
  { args: [command = "", ...args] }: ScriptProbe,
  signal: AbortSignal,
): Promise<CheckResult> {
  const child = spawn(command, args, { detached: true, stdio: ["ignore", "pipe", "pipe"] });
  await once(child, "spawn");
  running.add(child);
  let output = Buffer.alloc(0);
  const streams = [child.stdout, child.stderr];
  for (const stream of streams) {
    stream.on("data", (chunk: Buffer) => {
      if (output.length < MAX_OUTPUT_BYTES) output = Buffer.concat([output, chunk]);
    });
  }
  // Processes that the script left in the background would hold the pipes open, and pile up with every run.
  child.on("exit", () => kill(child));
  signal.addEventListener("abort", () => {
    kill(child);
    for (const stream of streams) stream.destroy();
  });
  const [code] = await once(child, "close");
  if (code === null) signal.throwIfAborted();
  if (code === 0) return { status: "passing", output: output.toString() };
  return { status: code === 1 ? "warning" : "critical", output: output.toString() };
}

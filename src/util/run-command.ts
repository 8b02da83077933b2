import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable } from "node:stream";
import { pause } from "./backoff.js";
import { messageOf } from "./log.js";

/** From SIGTERM to SIGKILL. */
const GRACE_MS = 2000;
/** How long after a command's end its output is still read, if a daemon holds it open. */
const LINGER_MS = 100;
const MAX_OUTPUT_BYTES = 16 * 1024;

export interface CommandOptions {
  /** For its standard input, which it need not read. */
  readonly input?: string;
  /** Added to this process's environment. `undefined` removes a variable. */
  readonly env?: NodeJS.ProcessEnv;
  /** Absent or 0: none. */
  readonly timeoutMs?: number;
  /** What asks it to end, in place of SIGTERM, and the time from then to SIGKILL. */
  readonly killSignal?: NodeJS.Signals;
  readonly killTimeoutMs?: number;
  readonly signal?: AbortSignal;
  /** Our own standard output and error, or a function that gets the lines of the first 16 KiB of each. */
  readonly output: "inherit" | ((line: string) => void);
}

const running = new Set<ChildProcess>();

process.on("exit", () => {
  for (const child of running) killGroup(child, "SIGKILL");
});

function killGroup(child: ChildProcess, signal: NodeJS.Signals): void {
  try {
    if (child.pid !== undefined) process.kill(-child.pid, signal);
  } catch {
    // The group is empty, or the system has none.
    child.kill(signal);
  }
}

/**
 * Runs text in `/bin/sh`, or a program with its arguments. If it fails, the result is the reason. A timeout or an
 * abort ends its whole process group. If it exits by itself, the processes that it started keep running.
 */
export async function runCommand(
  command: string | readonly string[],
  options: CommandOptions,
): Promise<string | undefined> {
  const { input, env, output, signal } = options;
  if (signal?.aborted) return "was stopped";
  const [program = "", ...args] = typeof command === "string" ? ["/bin/sh", "-c", command] : command;
  const sink = output === "inherit" ? "inherit" : "pipe";
  let child: ChildProcess;
  try {
    child = spawn(program, args, {
      detached: true,
      env: { ...process.env, ...env },
      stdio: [input === undefined ? "ignore" : "pipe", sink, sink],
    });
    await once(child, "spawn");
  } catch (error) {
    return `could not start: ${messageOf(error)}`;
  }
  child.stdin?.on("error", () => {}).end(input);
  const readers =
    output === "inherit" ? [] : [child.stdout, child.stderr].map((stream) => stream && read(stream, output));
  const failure = await outcomeOf(child, options);
  await Promise.all(readers.map((finish) => finish?.()));
  return failure;
}

async function outcomeOf(
  child: ChildProcess,
  { timeoutMs, signal, killSignal = "SIGTERM", killTimeoutMs = GRACE_MS }: CommandOptions,
): Promise<string | undefined> {
  const timers: NodeJS.Timeout[] = [];
  let cutShort: string | undefined;
  const end = (why: string): void => {
    cutShort ??= why;
    killGroup(child, killSignal);
    timers.push(setTimeout(killGroup, killTimeoutMs, child, "SIGKILL"));
  };
  const stop = (): void => end("was stopped");
  if (timeoutMs)
    timers.push(setTimeout(end, Math.min(timeoutMs, 2 ** 31 - 1), `timed out after ${timeoutMs / 1000}s`));
  if (signal?.aborted) stop();
  signal?.addEventListener("abort", stop);
  running.add(child);

  const [code, killedBy] = await once(child, "exit");
  running.delete(child);
  signal?.removeEventListener("abort", stop);
  timers.forEach(clearTimeout);
  if (cutShort) {
    killGroup(child, "SIGKILL");
    return cutShort;
  }
  if (code === 0) return undefined;
  return code === null ? `was killed by ${killedBy}` : `exited with status ${code}`;
}

/** Passes on the stream's lines. Gives the function to call when the command has ended. */
function read(stream: Readable, onLine: (line: string) => void): () => Promise<void> {
  const closed = new AbortController();
  const decoder = new TextDecoder();
  let room = MAX_OUTPUT_BYTES;
  let partial = "";
  stream.on("error", () => {}).on("close", () => closed.abort());
  stream.on("data", (chunk: Buffer) => {
    if (room < 0) return;
    const lines = (partial + decoder.decode(chunk.subarray(0, room), { stream: true })).split(/\r?\n/);
    room -= chunk.length;
    partial = lines.pop() ?? "";
    for (const line of lines) if (line) onLine(line);
  });
  return async () => {
    await pause(LINGER_MS, closed.signal);
    if (partial) onLine(partial);
    if (room < 0) onLine(`(output cut at ${MAX_OUTPUT_BYTES / 1024} KiB)`);
    room = -1;
    if (!stream.destroyed && !stream.readableEnded) discardRest(stream);
  };
}

/** A daemon dies of SIGPIPE once nobody reads its output, so the reader must be able to outlive us. */
function discardRest(stream: Readable): void {
  try {
    spawn("cat", { detached: true, stdio: [stream, "ignore", "ignore"] })
      .on("error", () => {})
      .unref();
  } catch {
    // No reader process can be started now. That does not change the command's result.
  }
  stream.destroy();
}

import { spawn } from "node:child_process";
import { mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";

/** An object is written as JSON; text and bytes as they are. */
type ConfigContent = object | string | Buffer;

interface CommandOptions {
  env?: NodeJS.ProcessEnv;
  cwd?: string;
}

export interface GatewayOptions extends CommandOptions {
  /** They come last, and so override the ports and addresses chosen here. */
  args?: string[];
  workers?: number;
}

export const LOOPBACK_FLAGS = ["-", "-admin-", "-monitor-"].flatMap((prefix) => [
  `${prefix}addr=127.0.0.1`,
  `${prefix}port=0`,
]);

/** A folder that is removed after the test. */
export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), "servicegateway-test-"));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export function writeConfig(config: ConfigContent, file = join(tempDir(), "gateway.json")) {
  writeFileSync(
    file,
    typeof config === "string" || Buffer.isBuffer(config) ? config : JSON.stringify(config),
  );
  return file;
}

/** An application that forwards a path prefix to a URL. */
export function pathApplication(path: string, url: string) {
  return { routing: { type: "path", path }, backend: { url } };
}

/** Starts the real command. It is killed after the test, if it still runs. */
export function startCommand(args: string[], { env, cwd }: CommandOptions = {}) {
  const child = spawn(process.execPath, [process.env.SERVICEGATEWAY_BIN as string, ...args], {
    cwd,
    env: { ...process.env, ...env },
  });
  const printed = { stdout: "", stderr: "", output: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text: string) => {
      printed[stream] += text;
      printed.output += text;
    });
  }
  let ended = false;
  const exited = new Promise<number | null>((resolve) => {
    child.on("close", (status) => {
      ended = true;
      resolve(status);
    });
  });
  const stop = (signal: NodeJS.Signals = "SIGTERM") => {
    child.kill(signal);
    return exited;
  };
  onTestFinished(async () => void (await stop("SIGKILL")));

  return {
    process: child,
    printed,
    /** Standard output and error so far. */
    output: () => printed.output,
    /** The exit status, once the command and its workers have ended. */
    exited,
    /** Sends a signal and gives the exit status. */
    stop,
    async waitForOutput(pattern: RegExp) {
      await expect.poll(() => ended || pattern.test(printed.output), { interval: 5 }).toBe(true);
      const match = pattern.exec(printed.output);
      if (!match) throw new Error(`The command ended without printing ${pattern}:\n${printed.output}`);
      return match;
    },
  };
}

/** Runs the real command to its end. */
export async function runCommand(args: string[], options: CommandOptions = {}) {
  const command = startCommand(args, options);
  return { status: await command.exited, ...command.printed };
}

/** Waits until a started command serves, and reads its addresses from the log. */
export async function whenServing(command: ReturnType<typeof startCommand>) {
  const ready = /ready: proxy on (\S+), admin on (\S+), monitor on (\S+)\n/;
  const [, url = "", adminUrl = "", monitorUrl = ""] = await command.waitForOutput(ready);
  return { ...command, url, adminUrl, monitorUrl, port: Number(new URL(url).port) };
}

/** The real command, serving `config` on free loopback ports until the test ends. */
export async function startGateway(config: ConfigContent, options: GatewayOptions = {}) {
  const dir = tempDir();
  const configFile = writeConfig(config, join(dir, "gateway.json"));
  const { args = [], workers = 1 } = options;
  const own = [`-config=${configFile}`, `-data-dir=${join(dir, "data")}`, `-workers=${workers}`];
  const gateway = await whenServing(startCommand([...own, ...LOOPBACK_FLAGS, ...args], options));
  const reloads = () => gateway.output().split(" info reloaded ").length;
  return {
    ...gateway,
    dir,
    configFile,
    /** Swaps in a valid configuration and waits until it is in force. */
    async reload(next: ConfigContent) {
      const before = reloads();
      renameSync(writeConfig(next, `${configFile}.next`), configFile);
      await expect.poll(reloads).toBeGreaterThan(before);
    },
  };
}

export type TestGateway = Awaited<ReturnType<typeof startGateway>>;

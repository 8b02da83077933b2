import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFailed, onTestFinished } from "vitest";
import { tempDir } from "./gateway.js";
import { ROOT } from "./paths.js";
import { freePort } from "./ports.js";

/** An example starts up to ten processes, on a machine that may be busy. */
export const START_UP = { timeout: 40_000 };
export const WHOLE_RUN = { timeout: 90_000 };
export const BACKEND_PORTS = ["WEB_1_PORT", "WEB_2_PORT", "WEB_3_PORT"] as const;

/** The body of the answer, or undefined if nothing answers. */
export const bodyAt = (port: number) =>
  fetch(`http://127.0.0.1:${port}/`, { headers: { connection: "close" } })
    .then((response) => response.text())
    .catch(() => undefined);

/** The living processes that are in the group, or name the folder, as daemons do. */
function processesOf(group: number, folder: string) {
  return execFileSync("ps", ["-Aww", "-o", "pgid=,stat=,args="], { encoding: "utf8" })
    .split("\n")
    .filter((line) => Number.parseInt(line, 10) === group || line.includes(folder))
    .filter((line) => !/^\s*\d+\s+Z/.test(line));
}

/** Runs an example's own run.sh, with a free port in each of the variables. An `installed` package uses its own build. */
export async function startExample<Name extends string>(
  name: string,
  variables: readonly Name[],
  installed?: string,
) {
  const names = ["REGISTRY_PORT", "DNS_PORT", ...variables] as const;
  const free = new Set<number>();
  while (free.size < names.length) free.add(await freePort());
  const ports = Object.fromEntries([...free].map((port, at) => [names[at], port])) as Record<
    (typeof names)[number],
    number
  >;
  const temp = tempDir();
  const child = spawn(join(installed ?? ROOT, "examples", name, "run.sh"), {
    env: Object.assign(
      { ...process.env, TMPDIR: temp, ZONE: "eu-1", PAUSE_MS: "20" },
      ports,
      installed && { SERVICEGATEWAY_BIN: "" },
    ),
    // A group of its own, as in a terminal.
    detached: true,
  });
  const group = child.pid as number;
  const exited = once(child, "exit");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text: string) => {
      output += text;
    });
  }
  onTestFailed(() => void process.stderr.write(output));
  onTestFinished(async () => {
    child.kill("SIGTERM");
    await exited;
  });

  const running = /Running in (.+)\. Ctrl-C/;
  await expect.poll(() => output, START_UP).toMatch(running);
  return {
    ports,
    runDir: running.exec(output)?.[1] as string,
    output: () => output,
    /** From the line that tells the user how to stop it. */
    pidOf: (what: string) => Number(new RegExp(`^${what} .*: kill (?:-9 )?(\\d+)$`, "m").exec(output)?.[1]),
    async tellAgent(path: string, body?: object) {
      const url = `http://127.0.0.1:${ports.REGISTRY_PORT}/v1/agent/${path}`;
      expect((await fetch(url, { method: "PUT", body: JSON.stringify(body) })).status).toBe(200);
    },
    async expectCtrlCToLeaveNothing() {
      expect(processesOf(group, temp)).not.toEqual([]);
      process.kill(-group, "SIGINT");
      expect(await exited).toEqual([0, null]);
      await expect.poll(() => processesOf(group, temp)).toEqual([]);
      expect(readdirSync(temp)).toEqual([]);
    },
  };
}

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { until } from "./util.js";

export const folder = mkdtempSync(join(tmpdir(), "servicegateway-soak-"));
const programs = [];

export function write(name, value) {
  const path = join(folder, name);
  writeFileSync(`${path}.new`, JSON.stringify(value));
  renameSync(`${path}.new`, path);
  return path;
}

let nextPort = 20_000 + (process.pid % 500) * 20;

/** A port below the ephemeral range, so that no connection takes it while its server is down. */
export async function freePort() {
  for (;;) {
    const port = nextPort++;
    const server = createServer().listen(port, "127.0.0.1");
    try {
      await once(server, "listening");
      await once(server.close(), "close");
      return port;
    } catch (error) {
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
}

/** A server that can be stopped and started again. */
export class Program {
  output = "";
  #command;
  #isReady;
  #child;

  constructor(name, command, isReady) {
    this.name = name;
    this.#command = command;
    this.#isReady = isReady;
    programs.push(this);
  }

  get pid() {
    return this.#child.pid;
  }

  get running() {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  /** Process IDs, oldest first. */
  get workers() {
    const list = readFileSync(`/proc/${this.pid}/task/${this.pid}/children`, "utf8");
    return (list.match(/\d+/g) ?? []).map(Number);
  }

  async start() {
    // A Consul named in the environment must not get this run's traffic or lend it settings.
    this.#child = spawn(this.#command[0], this.#command.slice(1), { env: { PATH: process.env.PATH } });
    for (const pipe of [this.#child.stdout, this.#child.stderr]) {
      pipe.on("data", (text) => (this.output = (this.output + text).slice(-4000)));
    }
    await until(`${this.name} is ready`, this.#isReady);
    return this;
  }

  signal(name) {
    this.#child?.kill(name);
  }

  /** Gives the exit status. */
  async stop(signal) {
    this.signal(signal);
    await until(`${this.name} has stopped`, () => !this.running);
    return this.#child.exitCode;
  }
}

process.on("exit", (status) => {
  for (const program of programs) {
    // Workers exit with their primary.
    program.signal("SIGKILL");
    if (status === 1) console.error(`\nThe end of the log of ${program.name}:\n${program.output}`);
  }
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(130));

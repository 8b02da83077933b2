import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";

function allowedCores() {
  const list = /^Cpus_allowed_list:\s*(\S+)/m.exec(readFileSync("/proc/self/status", "utf8"))[1];
  return list.split(",").flatMap((range) => {
    const [first, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
  });
}

let cores;

/** Chooses the two cores once, and moves this process, with all its threads, off the proxy's. */
function divideCores() {
  if (cores) return cores;
  const [proxy, load] = allowedCores();
  if (load === undefined) throw new Error("it needs two cores: one for the proxy, one for the load");
  execFileSync("taskset", ["-a", "-c", "-p", String(load), String(process.pid)]);
  cores = { proxy, load, both: `${proxy},${load}` };
  return cores;
}

/** The scratch folder and the processes of one job. */
export class Lab {
  static programs = ["taskset"];

  cores = divideCores();
  folder = mkdtempSync(join(tmpdir(), "servicegateway-bench-"));
  children = [];
  #closed = false;

  constructor() {
    // Started by root, nginx runs its worker as another user.
    chmodSync(this.folder, 0o755);
    process.on("exit", this.close);
  }

  write(name, text) {
    const path = join(this.folder, name);
    writeFileSync(path, text);
    return path;
  }

  /** Distinct ports: each is held until all are chosen. */
  async freePorts(count) {
    const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
    await Promise.all(servers.map((server) => once(server, "listening")));
    const ports = servers.map((server) => server.address().port);
    await Promise.all(servers.map((server) => once(server.close(), "close")));
    return ports;
  }

  /** Starts a program on the core `proxy`, `load` or `both`; what it prints collects in `output`. */
  start(core, command) {
    if (this.#closed) throw new Error("the job is over");
    const child = spawn("taskset", ["-c", String(this.cores[core]), ...command]);
    child.output = "";
    for (const pipe of [child.stdout, child.stderr]) pipe.on("data", (text) => (child.output += text));
    this.children.push(child);
    return child;
  }

  /** Starts a server, waits until `readyUrl` answers 200 or asks for a token, and returns its process ID. */
  async serve(core, command, readyUrl) {
    const child = this.start(core, command);
    const deadline = Date.now() + 30_000;
    while (child.exitCode === null && Date.now() < deadline) {
      const answer = await fetch(readyUrl, { method: "HEAD", signal: AbortSignal.timeout(5000) }).catch(
        () => {},
      );
      if (answer?.status === 200 || answer?.status === 403) return child.pid;
      await delay(10);
    }
    throw new Error(`${command.join(" ")} did not come up:\n${child.output}`);
  }

  async stop(pid) {
    const child = this.children.find((child) => child.pid === pid);
    if (child.kill()) await once(child, "exit");
  }

  close = () => {
    process.off("exit", this.close);
    this.#closed = true;
    for (const child of this.children) {
      child.kill();
      // One that hangs would take processor time from the next job.
      setTimeout(() => child.kill("SIGKILL"), 1000).unref();
    }
    rmSync(this.folder, { recursive: true, force: true });
  };
}

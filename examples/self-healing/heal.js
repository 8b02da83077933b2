// The handler of a watch on critical checks, which arrive as JSON on standard input.
import { execFileSync } from "node:child_process";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

/** Service ID → the command that restarts it. Registry data picks an entry, and is never part of a command. */
const RESTARTS = new Map([["web", ["./restart-web.sh"]]]);
const PATIENCE_MS = 15_000;

async function agent(path) {
  const response = await fetch(`http://${process.env.CONSUL_HTTP_ADDR ?? "127.0.0.1:8500"}/v1/agent/${path}`);
  if (!response.ok) throw new Error(`the agent answered ${response.status}`);
  return response.json();
}

/** Handlers run one at a time, so waiting here keeps the next one from restarting what is still starting. */
async function recovers(checkIds) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(100)) {
    const checks = await agent("checks");
    if (checkIds.every((id) => checks[id]?.Status !== "critical")) return true;
  }
  return false;
}

// A watch sees the whole datacenter, and each machine mends only its own services.
const { Config } = await agent("self");
const critical = (await json(process.stdin)).filter((check) => check.Node === Config.NodeName);

for (const [service, [program, ...args]] of RESTARTS) {
  // Maintenance is itself a critical check, of the service or of its node.
  const isMaintenance = (id) => id === `_service_maintenance:${service}` || id === "_node_maintenance";
  const failed = critical
    .filter((check) => check.ServiceID === service && !isMaintenance(check.CheckID))
    .map((check) => check.CheckID);
  if (failed.length === 0) continue;

  if (critical.some((check) => isMaintenance(check.CheckID))) {
    console.log(`${service} is down, but in maintenance: leaving it alone`);
    continue;
  }
  console.log(`${service} is down: restarting it`);
  execFileSync(program, args, { stdio: "inherit" });
  if (await recovers(failed)) {
    console.log(`${service} is back`);
  } else {
    console.error(`${service} did not come back`);
    process.exitCode = 1;
  }
}

import { Agent } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { wrk } from "../load/wrk.js";
import { servicegateway } from "../proxies/servicegateway.js";
import { table } from "../report/table.js";
import { BODY } from "../support/backend.js";
import { ask, Fleet, until } from "../support/fleet.js";
import { startMeter } from "../support/meter.js";
import { withTokens } from "../support/tokens.js";

const TIER = 100;
const PACE = 1000;

async function sizeRegistry(lab, { services, seconds }) {
  const fleet = await Fleet.start(lab);
  await fleet.growTo(services);
  const meter = await startMeter(fleet.port);
  const { origin, child } = await fleet.startGateway(meter.port);
  console.log(`Starting took ${meter.queries} queries and ${(meter.bytes / 1000).toFixed(0)} KB.`);
  await delay(3000);
  const activities = {
    idle: () => {},
    async "a health change a second"(n) {
      const number = (n >> 1) % services;
      const [Status, expected] = n % 2 ? ["passing", 200] : ["critical", 503];
      await fleet.put(`agent/check/update/check-${number}`, { Status });
      await until(`${origin}/service-${number}/`, ({ status }) => status === expected, {
        everyMs: 20,
        withinMs: 10_000,
      });
    },
  };
  const row = table(`Registry, ${services} services`, "gateways", "connections", "queries/s", "kilobytes/s");
  for (const [label, act] of Object.entries(activities)) {
    const before = { ...meter, time: performance.now() };
    for (let n = 0; n < 2 * seconds; n++) await Promise.all([act(n), delay(1000)]);
    const rate = (name) => ((meter[name] - before[name]) * 1000) / (performance.now() - before.time);
    for (const n of [1, TIER]) {
      const cells = [
        n * meter.connections,
        (n * rate("queries")).toFixed(1),
        ((n * rate("bytes")) / 1000).toFixed(1),
      ];
      row(n === 1 ? label : "  projected", n, ...cells);
    }
  }
  await lab.stop(child.pid);
}

/** Sends `PACE` requests a second, evenly: under light load, fewer counts share a call to Redis. */
async function paced(origin, requests, seconds) {
  // On a machine that cannot keep the pace, requests wait here and the reported rate is lower.
  const agent = new Agent({ keepAlive: true, maxSockets: 64 });
  const answers = [];
  const began = performance.now();
  while (answers.length < PACE * seconds) {
    while (answers.length < ((performance.now() - began) / 1000) * PACE) {
      const { path, headers } = requests[answers.length % requests.length];
      answers.push(ask(origin + path, { headers, agent }));
    }
    await delay(1);
  }
  const refused = (await Promise.all(answers)).find(({ status }) => status !== 200);
  agent.destroy();
  if (refused) throw new Error(`a request with a good token got ${refused.status} ${refused.body}`);
  return { count: answers.length, rate: (answers.length * 1000) / (performance.now() - began) };
}

async function sizeRedis(lab, { seconds }) {
  const row = table("Redis, per 1,000 requests", "requests/s", "connections", "commands", "CPU, ms");
  const projections = [];
  for (const clients of [1, 1000]) {
    const { redis, backend, setup, requests } = await withTokens(lab, clients);
    const { origin, pid } = await servicegateway.start(lab, { backendPort: backend.port, ...setup() });
    const full = () =>
      wrk(lab, origin, { requests: requests(), connections: 64, seconds, bodyBytes: BODY.length });
    const steady = () => paced(origin, requests(), seconds);
    await full();
    for (const load of [full, steady]) {
      const before = await redis.usage();
      const { count, rate } = await load();
      const after = await redis.usage();
      const [commands, cpuMs] = ["commands", "cpuMs"].map(
        (name) => ((after[name] - before[name]) * 1000) / count,
      );
      const label = `${clients} ${clients === 1 ? "client" : "clients"}, ${load === full ? "full load" : "paced"}`;
      row(label, rate.toFixed(0), after.connections, commands.toFixed(0), cpuMs.toFixed(2));
      const thousands = (TIER * rate) / 1000;
      projections.push([
        label,
        (TIER * rate).toFixed(0),
        TIER * after.connections,
        (thousands * commands).toFixed(0),
        ((thousands * cpuMs) / 1000).toFixed(1),
      ]);
    }
    await lab.stop(pid);
  }
  const project = table(
    `Redis, projected to ${TIER} gateways`,
    "requests/s",
    "connections",
    "commands/s",
    "cores",
  );
  for (const cells of projections) project(...cells);
}

export const sizing = {
  about: `what one gateway costs the registry and Redis, projected to ${TIER}`,
  programs: ["wrk", "redis-server"],

  async run(lab, _contenders, settings) {
    await sizeRegistry(lab, settings);
    await sizeRedis(lab, settings);
  },
};

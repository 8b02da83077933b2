import { setTimeout as delay } from "node:timers/promises";
import { measureBusyCluster } from "../registry/busy-cluster.js";
import { percentiles, table } from "../report/table.js";
import { Fleet, KV_BASE, until } from "../support/fleet.js";

const APART_MS = 200;

/** Each makes change number `n`, and returns a path and a test that only an answer routed by the change passes. */
const kinds = {
  async "KV write"(fleet, n) {
    await fleet.put(`kv/${KV_BASE}/applications/app`, {
      routing: { type: "path", path: "/app" },
      backend: { url: `http://127.0.0.1:${fleet.backend.address().port}/version-${n}` },
    });
    return ["/app/", ({ status, body }) => status === 200 && body.startsWith(`/version-${n}/`)];
  },
  async "Health change"(fleet, n) {
    const number = (n >> 1) % fleet.size;
    const [Status, expected] = n % 2 === 0 ? ["critical", 503] : ["passing", 200];
    await fleet.put(`agent/check/update/check-${number}`, { Status });
    return [`/service-${number}/`, ({ status }) => status === expected];
  },
};

export const propagation = {
  about: "from a change in the registry to the first request routed by it",
  programs: [],

  async run(lab, _contenders, { changes, services }) {
    const fleet = await Fleet.start(lab);
    await fleet.growTo(services);
    const { origin } = await fleet.startGateway();
    const row = table(`${services} services, ${changes} changes`, "p50 (ms)", "p99 (ms)", "max (ms)");
    for (const [kind, change] of Object.entries(kinds)) {
      const times = [];
      for (let n = 0; n < changes; n++) {
        await delay(APART_MS);
        const started = performance.now();
        const [path, test] = await change(fleet, n);
        await until(origin + path, test, { everyMs: 1, withinMs: 10_000 });
        times.push(performance.now() - started);
      }
      times.sort((a, b) => a - b);
      row(kind, ...percentiles(times));
    }
    for (const { pid } of lab.children.toReversed()) await lab.stop(pid);
    console.log();
    await measureBusyCluster(lab, changes);
  },
};

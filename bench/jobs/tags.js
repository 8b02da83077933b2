import { setTimeout as delay } from "node:timers/promises";
import { percentiles, printVerdict, table } from "../report/table.js";
import { Fleet, until } from "../support/fleet.js";
import { residentMiB } from "../support/usage.js";

const SERVICES = 2000;
const APART_MS = 200;
const TARGET_MS = 1000;

const tagsOf = (number, path = `/service-${number}/`) => [
  "traefik.enable=true",
  `traefik.http.routers.r${number}.rule=PathPrefix(\`${path}\`)`,
  `traefik.http.routers.r${number}.middlewares=m${number}`,
  `traefik.http.middlewares.m${number}.stripprefix.prefixes=${path}`,
];

export const tags = {
  about: "from a changed tag to the first request routed by it, among 2,000 services with Traefik's tags",
  programs: [],

  async run(lab, _contenders, { changes }) {
    const fleet = await Fleet.start(lab);
    await fleet.growTo(SERVICES, tagsOf);
    const { origin, child, startMs } = await fleet.startGateway(fleet.port, { traefik: {} });
    const times = [];
    for (let n = 0; n < changes; n++) {
      await delay(APART_MS);
      const [number, path] = [(n * 97) % SERVICES, `/version-${n}/`];
      const started = performance.now();
      await fleet.register(number, tagsOf(number, path));
      await until(origin + path, ({ status }) => status === 200, { everyMs: 5, withinMs: 10_000 });
      times.push(performance.now() - started);
    }
    times.sort((a, b) => a - b);
    const row = table(
      `${changes} changes`,
      "p50 (ms)",
      "p99 (ms)",
      "max (ms)",
      "all served (s)",
      "memory (MiB)",
    );
    row("Changed tag", ...percentiles(times), (startMs / 1000).toFixed(1), residentMiB(child.pid).toFixed(0));
    printVerdict(`within ${TARGET_MS} ms`, `${times.at(-1).toFixed(0)} ms`, times.at(-1) < TARGET_MS);
  },
};

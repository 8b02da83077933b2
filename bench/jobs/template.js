import { once } from "node:events";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { table } from "../report/table.js";
import { eachIndex, Fleet } from "../support/fleet.js";
import { COMMAND } from "../support/gateway.js";

const APART_MS = 200;
const TEMPLATE = `backend pool{{range service "web"}}
    server {{.ID}} {{.Address}}:{{.Port}} weight {{.Weights.Passing}} # {{.Tags | join ","}}{{end}}
`;

const idOf = (number) => `web-${String(number).padStart(7, "0")}`;
const portOf = (number) => 1024 + (number % 60_000);

function register(fleet, number) {
  return fleet.put("agent/service/register", {
    ID: idOf(number),
    Name: "web",
    Tags: ["v1", "zone-a"],
    Address: "127.0.0.1",
    Port: portOf(number),
    Check: { CheckID: `check-${number}`, TTL: "1h", Status: "passing" },
  });
}

function expectedText(size, failing) {
  const line = (_, n) =>
    n === failing ? "" : `\n    server ${idOf(n)} 127.0.0.1:${portOf(n)} weight 1 # v1,zone-a`;
  return `backend pool${Array.from({ length: size }, line).join("")}\n`;
}

/** Waits for a file of the expected length, which every change alters, and returns the time at which it was there. */
async function written(child, path, expected) {
  const deadline = performance.now() + 30_000;
  while (statSync(path, { throwIfNoEntry: false })?.size !== expected.length) {
    if (child.exitCode !== null) throw new Error(`the template command ended:\n${child.output}`);
    if (performance.now() > deadline)
      throw new Error(`after 30 s, ${path} is not as expected:\n${child.output}`);
    await delay(1);
  }
  const time = performance.now();
  if (readFileSync(path, "utf8") !== expected) throw new Error(`${path} holds the wrong text`);
  return time;
}

/** The time of each change, in ascending order. */
async function measure(lab, fleet, size, changes) {
  const path = join(lab.folder, `pool-${size}.cfg`);
  const flags = [
    `-consul-addr=127.0.0.1:${fleet.port}`,
    `-template=${lab.write("pool.tpl", TEMPLATE)}:${path}`,
  ];
  const child = lab.start("proxy", [process.execPath, COMMAND, "template", ...flags]);
  await written(child, path, expectedText(size));
  const times = [];
  for (let n = 0; n < changes; n++) {
    // Spread over the list, as comparing two lists ends at the first difference.
    const number = Math.floor((((n >> 1) * 0.618) % 1) * size);
    const fails = n % 2 === 0;
    const expected = expectedText(size, fails ? number : undefined);
    await delay(APART_MS);
    const started = performance.now();
    await fleet.put(`agent/check/update/check-${number}`, { Status: fails ? "critical" : "passing" });
    times.push((await written(child, path, expected)) - started);
  }
  child.kill();
  await once(child, "exit");
  return times.sort((a, b) => a - b);
}

export const template = {
  about: "from a change of one instance to the new file that lists them all",
  programs: [],

  async run(lab, _contenders, { changes, instances }) {
    const fleet = await Fleet.start(lab);
    const row = table(`Instances (${changes} changes)`, "p50 (ms)", "p99 (ms)", "max (ms)");
    const figures = [];
    for (const size of [instances, 10 * instances]) {
      await eachIndex(0, size, (number) => register(fleet, number));
      const times = await measure(lab, fleet, size, changes);
      const shares = [0.5, 0.99, 1].map((share) => times[Math.ceil(share * changes) - 1]);
      figures.push(shares);
      row(String(size), ...shares.map((time) => time.toFixed(1)));
    }
    const [few, many] = figures;
    row("Ratio (10 is in proportion)", ...many.map((time, at) => (time / few[at]).toFixed(1)));
  },
};

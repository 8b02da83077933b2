import { residentMiB } from "../memory.js";
import { startNginx } from "../nginx.js";
import { table } from "../table.js";
import { wrk } from "../wrk.js";

const CONNECTIONS = 64;
const BODY_BYTES = 1024;

function jsonBody() {
  const items = Array.from({ length: 16 }, (_, id) => ({
    id,
    name: `item ${id}`,
    price: 9.5,
    stocked: true,
  }));
  const bare = JSON.stringify({ items, note: "" });
  return JSON.stringify({ items, note: "x".repeat(BODY_BYTES - bare.length) });
}

function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

async function checkAnswer({ name, url }, body) {
  const answer = await fetch(url, { redirect: "manual" });
  if (answer.status !== 200 || (await answer.text()) !== body) {
    throw new Error(`${name} did not pass the backend's answer on (status ${answer.status})`);
  }
}

export const throughput = {
  about: `${CONNECTIONS} keep-alive connections, 1 KB JSON answers, one core for the proxy`,
  programs: ["nginx", "wrk"],

  async run(lab, contenders, { rounds, seconds }) {
    const body = jsonBody();
    const backend = await startNginx(lab, {
      core: "load",
      readyPath: "/",
      server: `default_type application/json; location / { return 200 '${body}'; }`,
    });
    const load = ({ url }) => wrk(lab, url, { connections: CONNECTIONS, seconds, bodyBytes: BODY_BYTES });

    const proxies = [];
    for (const { name, start } of contenders) {
      const { origin, pid } = await start(lab, { backendPort: backend.port });
      const proxy = { name, pid, url: `${origin}/api/items`, results: [] };
      await checkAnswer(proxy, body);
      await load(proxy);
      proxies.push(proxy);
    }

    const [baseline] = proxies;
    const ratio = (proxy, round) => proxy.results[round].rate / baseline.results[round].rate;
    const headings = ["requests/s", `ratio to ${baseline.name}`, "p99, ms"];
    const printRound = table("round", ...headings);
    for (let round = 0; round < rounds; round++) {
      // The order alternates, so that a machine that drifts favours nobody.
      for (const proxy of round % 2 ? proxies.toReversed() : proxies) proxy.results.push(await load(proxy));
      for (const proxy of proxies) {
        const { rate, p99 } = proxy.results[round];
        printRound(
          `${round + 1} ${proxy.name}`,
          rate.toFixed(0),
          ratio(proxy, round).toFixed(2),
          p99.toFixed(1),
        );
      }
    }

    const printMedian = table("median", ...headings, "memory, MiB");
    for (const proxy of proxies) {
      await checkAnswer(proxy, body);
      printMedian(
        proxy.name,
        median(proxy.results.map(({ rate }) => rate)).toFixed(0),
        median(proxy.results.map((_, round) => ratio(proxy, round))).toFixed(2),
        median(proxy.results.map(({ p99 }) => p99)).toFixed(1),
        residentMiB(proxy.pid).toFixed(0),
      );
    }
  },
};

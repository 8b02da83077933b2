import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { percentiles, printVerdict, table } from "../report/table.js";
import { ask, eachIndex, Fleet, until } from "../support/fleet.js";
import { gatewayCommand } from "../support/gateway.js";
import { startMeter } from "../support/meter.js";

const NODES = 500;
const SERVICES = 600;
/** The first so many services get traffic. They are more than can have a blocking query each. */
const WITH_TRAFFIC = 30;
const REQUEST_EVERY_MS = 100;
const UNRELATED_EVERY_MS = 200;
/** So many changes are awaited at one time. It divides the size of each group, so that no two meet in a service. */
const LANES = 3;
const APART_MS = 300;
const GIVE_UP_MS = 90_000;
const COUNT_MS = 12_000;

/** Runs `task` every `ms`. The function that it returns stops it, and rejects if the task has failed. */
function repeat(ms, task) {
  let stopped = false;
  const done = (async () => {
    for (let turn = 0; !stopped; turn++) await Promise.all([task(turn), delay(ms)]);
  })();
  done.catch(() => {});
  return () => {
    stopped = true;
    return done;
  };
}

/**
 * Each service has a main instance in the gateway's zone, which gets all the traffic, and a spare one outside it.
 * The spare keeps the service's name and tags in the catalog's list, so that the list does not give a change away.
 */
class Cluster {
  static async start(lab) {
    const cluster = new Cluster();
    const simulated = (port) => [process.execPath, join(import.meta.dirname, "simulated-consul.js"), port];
    cluster.fleet = await Fleet.start(lab, { name: "a simulated Consul", command: simulated });
    const main = createServer((_request, answer) => answer.end("main")).unref();
    await once(main.listen(0, "127.0.0.1"), "listening");
    cluster.mainPort = main.address().port;
    cluster.otherPort = cluster.fleet.backend.address().port;
    await eachIndex(0, SERVICES, async (number) => {
      await cluster.registerMain(number);
      const spare = { ID: `spare-${number}`, Service: `service-${number}`, Tags: ["gateway"] };
      await cluster.register(number + 1, { ...spare, Port: cluster.otherPort }, true);
    });
    return cluster;
  }

  register(node, Service, checked = false) {
    const Check = { CheckID: Service.ID, Name: "alive", ServiceID: Service.ID, Status: "passing" };
    const where = { Node: `node-${node % NODES}`, Address: "127.0.0.1" };
    return this.fleet.put("catalog/register", { ...where, Service, ...(checked && { Check }) });
  }

  deregister(node, ServiceID) {
    return this.fleet.put("catalog/deregister", { Node: `node-${node % NODES}`, ServiceID });
  }

  registerMain(number, changed = {}) {
    const main = {
      ID: `main-${number}`,
      Service: `service-${number}`,
      Tags: ["gateway"],
      Meta: { zone: "a" },
    };
    return this.register(number, { ...main, Port: this.mainPort, ...changed });
  }

  /** A job that no route leads to starts, or ends. */
  changeUnrelated(turn) {
    const job = turn >> 1;
    if (turn % 2 === 1) return this.deregister(job, `job-${job}`);
    return this.register(job, { ID: `job-${job}`, Service: "batch", Port: 1 }, true);
  }
}

/** Each takes the traffic away from the main instance's address. */
const CHANGES = [
  (cluster, number) => cluster.registerMain(number, { Port: cluster.otherPort }),
  (cluster, number) => cluster.registerMain(number, { Tags: [] }),
  (cluster, number) => cluster.deregister(number, `main-${number}`),
];

/** Makes changes to the services in turn, each of which is undone before its next. Gives their times, sorted. */
async function timeChanges(cluster, { first, count, usesMain, everyMs }, changes) {
  const times = [];
  const waitFor = async (number, expected) => {
    const deadline = performance.now() + GIVE_UP_MS;
    while ((await usesMain(number)) !== expected) {
      if (performance.now() > deadline)
        throw new Error(`a change to service-${number} did not show within ${GIVE_UP_MS / 1000} s`);
      await delay(everyMs);
    }
  };
  const runLane = async (lane) => {
    for (let n = lane; n < changes; n += LANES) {
      const number = first + (n % count);
      await delay(APART_MS);
      await waitFor(number, true);
      const started = performance.now();
      await CHANGES[Math.floor(n / LANES) % CHANGES.length](cluster, number);
      await waitFor(number, false);
      times.push(performance.now() - started);
      await cluster.registerMain(number);
    }
  };
  await Promise.all(Array.from({ length: LANES }, (_, lane) => runLane(lane)));
  return times.sort((a, b) => a - b);
}

async function countQueries(meter, row, label) {
  // The queries that the previous activity has caused are over by then.
  await delay(6000);
  meter.peak = meter.connections;
  const before = { ...meter, time: performance.now() };
  await delay(COUNT_MS);
  const rate = (name) => ((meter[name] - before[name]) * 1000) / (performance.now() - before.time);
  const rates = [rate("cached"), rate("queries") - rate("cached"), rate("bytes") / 1000];
  row(label, meter.peak, ...rates.map((each) => each.toFixed(1)));
}

/** Times the changes that no list of Consul shows, in a cluster whose index never rests, and counts the queries. */
export async function measureBusyCluster(lab, changes) {
  const cluster = await Cluster.start(lab);
  const meter = await startMeter(cluster.fleet.port);
  const config = { consul: { host: "127.0.0.1", port: meter.port }, discovery: {}, zone: "a" };
  const { origin, adminUrl, command } = await gatewayCommand(lab, config);
  const urlOf = (number) => `${origin}/service-${number}/`;
  // A request would give a service traffic, so the admin port is asked where one would go.
  const explainUrl = (number) => `${adminUrl}/explain?url=${encodeURIComponent(urlOf(number))}`;
  const explainsMain = ({ body }) => body.includes(`"127.0.0.1:${cluster.mainPort}"`);
  const isInPool = async (number) => {
    const answer = await ask(explainUrl(number));
    if (answer.status !== 200) throw new Error(`/explain answered ${answer.status} ${answer.body}`);
    const { instances } = JSON.parse(answer.body);
    return instances.some(({ address, state }) => state === "in" && address.endsWith(`:${cluster.mainPort}`));
  };
  const gateway = lab.start("proxy", command);
  await until(explainUrl(SERVICES - 1), explainsMain, { everyMs: 100, withinMs: 120_000 });

  const cost = table(
    `${NODES} nodes, ${SERVICES} services`,
    "connections",
    "cached queries/s",
    "other queries/s",
    "kilobytes/s",
  );
  const stops = [];
  try {
    await countQueries(meter, cost, "Nothing changes");
    stops.push(repeat(UNRELATED_EVERY_MS, (turn) => cluster.changeUnrelated(turn)));
    await countQueries(meter, cost, "Unceasing registrations");
    const lastAnswers = [];
    for (let number = 0; number < WITH_TRAFFIC; number++) {
      stops.push(repeat(REQUEST_EVERY_MS, async () => (lastAnswers[number] = await ask(urlOf(number)))));
    }
    await countQueries(meter, cost, `The same, ${WITH_TRAFFIC} with traffic`);

    const answersMain = (number) => {
      const { status, body } = lastAnswers[number];
      if (status !== 200) throw new Error(`service-${number} answered ${status} ${body}`);
      return body === "main";
    };
    const groups = [
      {
        label: "with traffic",
        targetMs: 1000,
        first: 0,
        count: WITH_TRAFFIC,
        usesMain: answersMain,
        everyMs: 5,
      },
      { label: "without traffic", targetMs: 5000, first: 100, count: 498, usesMain: isInPool, everyMs: 150 },
    ];
    const row = table(`Busy cluster, ${changes} changes`, "p50 (ms)", "p99 (ms)", "max (ms)");
    for (const group of groups) {
      const times = await timeChanges(cluster, group, changes);
      row(`A service ${group.label}`, ...percentiles(times));
      group.longestMs = times.at(-1);
    }
    for (const { label, targetMs, longestMs } of groups) {
      printVerdict(`${label} within ${targetMs} ms`, `${longestMs.toFixed(0)} ms`, longestMs <= targetMs);
    }
  } finally {
    await Promise.all(stops.map((stop) => stop()));
    await lab.stop(gateway.pid);
  }
}

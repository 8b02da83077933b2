import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { propagation } from "./jobs/propagation.js";
import { scale } from "./jobs/scale.js";
import { scenarios } from "./jobs/scenarios.js";
import { sizing } from "./jobs/sizing.js";
import { startup } from "./jobs/startup.js";
import { stream } from "./jobs/stream.js";
import { tags } from "./jobs/tags.js";
import { tcp } from "./jobs/tcp.js";
import { template } from "./jobs/template.js";
import { throughput } from "./jobs/throughput.js";
import { websockets } from "./jobs/websockets.js";
import { contenders } from "./proxies/contenders.js";
import { writeChart } from "./report/chart.js";
import { Lab } from "./support/lab.js";
import { requirePrograms } from "./support/programs.js";

/** A job is `{about, programs, run(lab, contenders, settings)}`; `run` throws if the job fails. */
const usual = {
  ...Object.fromEntries(Object.entries(scenarios).map(([name, scenario]) => [name, throughput(scenario)])),
  tcp,
  startup,
  websockets,
  sizing,
};
const long = { stream, propagation, scale, tags, template };
const jobs = { ...usual, ...long };
const aliases = new Map([
  ["throughput", ["plain"]],
  ["all", Object.keys(jobs)],
]);

const flags = {
  rounds: { default: 5, about: "rounds for each proxy" },
  seconds: { default: 5, about: "length of a round, and of the warm-up" },
  timeout: { default: 300, about: "seconds after which a job is given up, on top of its rounds" },
  megabytes: { default: 1024, about: "stream: size of each body, in MiB" },
  changes: { default: 100, about: "propagation: changes of each kind; tags, template: changes" },
  services: { default: 500, about: "propagation: services registered; scale: that, then ten times as many" },
  instances: { default: 500, about: "template: instances of the service, then ten times as many" },
};

const usage = [
  "Usage: npm run bench -- [JOB...] [FLAGS]",
  `\nJobs (${Object.keys(long).join(", ")} run only by name, or with "all"):`,
  ...Object.entries(jobs).map(([name, job]) => `  ${name.padEnd(15)}${job.about}`),
  "\nFlags:",
  "  --chart        write the ratios of this run to docs/images/performance.svg",
  "  --beside FILE  measure another build's dist/cli/main.js too, in place of the further proxies",
  ...Object.entries(flags).map(
    ([name, flag]) => `  ${`--${name} N`.padEnd(15)}${flag.about} (default ${flag.default})`,
  ),
].join("\n");

function readArguments() {
  const options = Object.fromEntries(Object.keys(flags).map((name) => [name, { type: "string" }]));
  const { values, positionals } = parseArgs({
    options: {
      ...options,
      help: { type: "boolean" },
      chart: { type: "boolean" },
      beside: { type: "string", multiple: true },
    },
    allowPositionals: true,
  });
  const settings = { beside: values.beside ?? [] };
  for (const [name, flag] of Object.entries(flags)) {
    settings[name] = Number(values[name] ?? flag.default);
    if (!Number.isInteger(settings[name]) || settings[name] < 1) {
      throw new Error(`--${name} takes a whole number above 0, not "${values[name]}"`);
    }
  }
  const names = positionals.flatMap((name) => aliases.get(name) ?? name);
  const unknown = names.find((name) => !Object.hasOwn(jobs, name));
  if (unknown) throw new Error(`there is no job "${unknown}"`);
  return {
    help: values.help,
    chart: values.chart,
    names: names.length > 0 ? names : Object.keys(usual),
    settings,
  };
}

/** The most proxies that one job compares. */
const MAX_PROXIES = 5;

/** Rejects if a job hangs. Closing its lab then stops what it started, and the next job runs. */
function withinTime(job, { rounds, seconds, timeout, beside }) {
  const limit = timeout + (rounds + 1) * seconds * Math.max(MAX_PROXIES, 2 + beside.length);
  let timer;
  const expired = new Promise((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`it was given up after ${limit} s`)), limit * 1000);
  });
  return Promise.race([job, expired]).finally(() => clearTimeout(timer));
}

async function run(names, settings, chart) {
  requirePrograms([Lab, ...contenders].flatMap((user) => user.programs));
  const machine = `${cpus()[0]?.model}, ${cpus().length} cores, Node ${process.versions.node}`;
  console.log(machine);
  const comparisons = [];
  const failed = [];
  for (const name of names) {
    console.log(`\n${name}: ${jobs[name].about}`);
    const lab = new Lab();
    try {
      requirePrograms(jobs[name].programs);
      const comparison = await withinTime(jobs[name].run(lab, contenders, settings), settings);
      if (comparison) comparisons.push(comparison);
    } catch (error) {
      console.error(`${name} failed: ${error.message}`);
      failed.push(name);
    } finally {
      lab.close();
    }
  }
  if (chart) writeChart(comparisons, `${machine}; median of ${settings.rounds} × ${settings.seconds} s`);
  if (failed.length > 0) throw new Error(`see ${failed.join(", ")} above`);
}

// Exiting, unlike dying of a signal, lets each lab stop its processes.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

let request;
try {
  request = readArguments();
} catch (error) {
  console.error(`${error.message}\n\n${usage}`);
  process.exit(2);
}
try {
  if (request.help) console.log(usage);
  else await run(request.names, request.settings, request.chart);
} catch (error) {
  console.error(`The benchmark failed: ${error.message}`);
  process.exit(1);
}

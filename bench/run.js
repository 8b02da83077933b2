import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { contenders } from "./contenders.js";
import { propagation } from "./jobs/propagation.js";
import { scale } from "./jobs/scale.js";
import { stream } from "./jobs/stream.js";
import { template } from "./jobs/template.js";
import { throughput } from "./jobs/throughput.js";
import { Lab } from "./lab.js";
import { requirePrograms } from "./programs.js";

/** A job is `{about, programs, run(lab, contenders, settings)}`; `run` throws if the job fails. */
const jobs = { throughput, stream, propagation, scale, template };

const flags = {
  rounds: { default: 5, about: "throughput: rounds for each proxy" },
  seconds: { default: 5, about: "throughput: length of a round, and of the warm-up" },
  megabytes: { default: 1024, about: "stream: size of each body, in MiB" },
  changes: { default: 100, about: "propagation: changes of each kind; template: changes" },
  services: { default: 500, about: "propagation: services registered; scale: that, then ten times as many" },
  instances: { default: 500, about: "template: instances of the service, then ten times as many" },
};

const usage = [
  "Usage: npm run bench -- [JOB...] [FLAGS]",
  "\nJobs (all, if none is named):",
  ...Object.entries(jobs).map(([name, job]) => `  ${name.padEnd(15)}${job.about}`),
  "\nFlags:",
  ...Object.entries(flags).map(
    ([name, flag]) => `  ${`--${name} N`.padEnd(15)}${flag.about} (default ${flag.default})`,
  ),
].join("\n");

function readArguments() {
  const options = Object.fromEntries(Object.keys(flags).map((name) => [name, { type: "string" }]));
  const { values, positionals } = parseArgs({
    options: { ...options, help: { type: "boolean" } },
    allowPositionals: true,
  });
  const settings = {};
  for (const [name, flag] of Object.entries(flags)) {
    settings[name] = Number(values[name] ?? flag.default);
    if (!Number.isInteger(settings[name]) || settings[name] < 1) {
      throw new Error(`--${name} takes a whole number above 0, not "${values[name]}"`);
    }
  }
  const unknown = positionals.find((name) => !Object.hasOwn(jobs, name));
  if (unknown) throw new Error(`there is no job "${unknown}"`);
  return { help: values.help, names: positionals.length > 0 ? positionals : Object.keys(jobs), settings };
}

async function run(names, settings) {
  const users = [Lab, ...contenders, ...names.map((name) => jobs[name])];
  requirePrograms(users.flatMap((user) => user.programs));
  console.log(`${cpus()[0]?.model}, ${cpus().length} cores, Node ${process.versions.node}`);
  for (const name of names) {
    console.log(`\n${name}: ${jobs[name].about}`);
    const lab = new Lab();
    try {
      await jobs[name].run(lab, contenders, settings);
    } finally {
      lab.close();
    }
  }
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
  else await run(request.names, request.settings);
} catch (error) {
  console.error(`The benchmark failed: ${error.message}`);
  process.exit(1);
}

// The method is in docs/fuzzing.md.
import { parseArgs } from "node:util";
import { campaign } from "./campaign.js";
import { growth } from "./growth.js";

const TARGETS = [
  "http",
  "http2",
  "proxy-protocol",
  "client-hello",
  "links",
  "templates",
  "hcl",
  "filters",
  "dns",
  "fabio",
  "traefik",
];
const USAGE = `usage: npm run fuzz -- [growth] [${TARGETS.join("|")}]... [--seconds N] [--seed N] [--from N]`;

function refuse(reason) {
  console.error(`${reason}\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  const number = (value) => ({ type: "string", default: String(value) });
  const options = { seconds: number(150), seed: number(Date.now() % 1_000_000), from: number(0) };
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse(error.message);
  }
}

const { values, positionals } = readArguments();
const settings = {};
for (const [name, value] of Object.entries(values)) {
  if (!/^\d{1,9}$/.test(value)) refuse(`--${name} takes a whole number, not "${value}"`);
  settings[name] = Number(value);
}
const named = positionals.filter((name) => name !== "growth");
for (const name of named) if (!TARGETS.includes(name)) refuse(`there is no target "${name}"`);

for (const name of named.length > 0 ? named : TARGETS) {
  if (positionals.includes("growth")) {
    if (!growth(name)) process.exitCode = 1;
  } else {
    const { inputs, accepted, findings } = await campaign(name, settings);
    const { seconds, seed } = settings;
    console.log(
      `${name}: ${inputs} inputs in ${seconds} s, ${accepted} accepted, ${findings} findings (seed ${seed})`,
    );
    if (findings > 0) process.exitCode = 1;
  }
}

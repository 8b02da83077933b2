import { parseArgs } from "node:util";
import { findProgram } from "../support/programs.js";

function whole(name, text, least, most) {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new Error(`--${name} must be a whole number from ${least} to ${most}`);
}

export function readOptions() {
  try {
    const options = { seconds: { type: "string", default: "600" }, seed: { type: "string", default: "1" } };
    const { seconds, seed } = parseArgs({ options }).values;
    if (process.platform !== "linux") throw new Error("it needs Linux, to read memory and descriptors");
    const missing = ["redis-server", "redis-cli", "openssl"].filter((name) => !findProgram(name));
    if (missing.length > 0) throw new Error(`it needs ${missing.join(" and ")}`);
    return { seconds: whole("seconds", seconds, 1, 7200), seed: whole("seed", seed, 0, 2 ** 32) };
  } catch (error) {
    console.error(`soak: ${error.message}\nUsage: npm run soak -- [--seconds N] [--seed N]`);
    process.exit(2);
  }
}

import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { HEAP_MB } from "./campaign.js";

const SECONDS = 120;

/** Measures a target's shapes in a process of their own. False if one grows too fast, or passes a cap. */
export function growth(name) {
  const { status, signal } = spawnSync(
    process.execPath,
    [`--max-old-space-size=${HEAP_MB}`, join(import.meta.dirname, "measure.js"), name],
    { stdio: "inherit", timeout: SECONDS * 1000 },
  );
  if (signal) console.log(`${name}: ended by ${signal}; the caps are ${SECONDS} s and ${HEAP_MB} MB`);
  return status === 0;
}

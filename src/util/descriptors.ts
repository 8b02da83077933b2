import { readFileSync } from "node:fs";

/** The limit to assume if the system has none, or does not report it. */
const HIGHEST_LIMIT = 1_048_576;

let limit: number | undefined;
let reserved = 0;

function readLimit(): number {
  try {
    return Number(/^Max open files\s+(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1]);
  } catch {
    // Node's diagnostic report is slower to get, but it is available on every system.
    const report = process.report.getReport() as { userLimits?: { open_files?: { soft?: unknown } } };
    return Number(report.userLimits?.open_files?.soft);
  }
}

/** How many files and sockets this process may have open. Node raises it to the hard limit when it starts. */
export function descriptorLimit(): number {
  limit ??= Math.min(readLimit() || HIGHEST_LIMIT, HIGHEST_LIMIT);
  return limit;
}

/** Reserves descriptors, so that proxied traffic cannot use them up. Returns a function that releases them. */
export function reserveDescriptors(count: number): () => void {
  reserved += count;
  return () => {
    reserved -= count;
  };
}

/** What is left for proxied traffic, after what was reserved and a share for files, logs, Redis and Consul. */
export function spareDescriptors(): number {
  const forOwnUse = Math.min(Math.max(descriptorLimit() >> 2, 32), 256);
  return Math.max(descriptorLimit() - forOwnUse - reserved, 4);
}

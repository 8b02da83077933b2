import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { posix } from "node:path";

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

/** The cores that this process may use: its affinity, capped by the CPU quota of its cgroup and those above. */
export function availableCores(read: (path: string) => string = readOrEmpty): number {
  let cores = availableParallelism();
  const cap = (quota: string | undefined, period: string | undefined): void => {
    // No quota reads "max" in version 2 and "-1" in version 1.
    const share = Number(quota) / Number(period);
    if (share > 0) cores = Math.min(cores, Math.ceil(share));
  };
  for (const line of read("/proc/self/cgroup").split("\n")) {
    const [, controllers, path] = /^\d+:([^:]*):(\/.*)$/.exec(line) ?? [];
    if (controllers === undefined || path === undefined) continue;
    for (let group = path; ; group = posix.dirname(group)) {
      if (controllers === "") {
        const [quota, period] = read(posix.join("/sys/fs/cgroup", group, "cpu.max")).split(" ");
        cap(quota, period);
      } else if (controllers.split(",").includes("cpu")) {
        const folder = posix.join("/sys/fs/cgroup/cpu", group);
        cap(read(posix.join(folder, "cpu.cfs_quota_us")), read(posix.join(folder, "cpu.cfs_period_us")));
      }
      if (group === "/") break;
    }
  }
  return cores;
}

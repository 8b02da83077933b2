import { availableParallelism } from "node:os";
import { expect, test } from "vitest";
import { availableCores } from "./cores.js";

const all = availableParallelism();

test.each<[string, Record<string, string>, number]>([
  ["", {}, all],
  ["0::/\n", { "cpu.max": "max 100000\n" }, all],
  ["0::/\n", { "cpu.max": "900000000 100000\n" }, all],
  ["0::/a/b\n", { "a/b/cpu.max": "max 100000\n", "a/cpu.max": "50000 100000\n" }, 1],
  [
    "3:cpu,cpuacct:/docker/1\n",
    { "cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n" },
    1,
  ],
  ["3:cpu:/\n", { "cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n" }, all],
])("cgroup %j with %j", (groups, files, cores) => {
  const read = (path: string) =>
    path === "/proc/self/cgroup" ? groups : (files[path.replace("/sys/fs/cgroup/", "")] ?? "");
  expect(availableCores(read)).toBe(cores);
});

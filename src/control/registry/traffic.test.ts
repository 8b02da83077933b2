import { expect, test } from "vitest";
import { emptyCounts } from "../../gateway/metrics.js";
import { RecentTraffic } from "./traffic.js";

const counted = (name: string, requests: number, errors: [string, number][] = []) =>
  [name, { ...emptyCounts(), statuses: [0, requests, 0, 0, 0], errors }] as const;
const byService = () => new RecentTraffic((application) => application.split("/", 1));

test("sums the routes of one destination, lets their load fade, and forgets them after a minute", () => {
  const traffic = byService();
  const sample = [counted("a/1", 3), counted("a/2", 5, [["upstream_timeout", 1]]), counted("b/1", 2)];
  expect(traffic.add(sample, 0)).toEqual([
    { destination: "a", load: 8, failing: true },
    { destination: "b", load: 2, failing: false },
  ]);
  expect(traffic.add([counted("a/1", 1)], 10_000)).toEqual([
    { destination: "a", load: 5, failing: false },
    { destination: "b", load: 1, failing: false },
  ]);
  expect(traffic.add([], 61_000).map(({ destination }) => destination)).toEqual(["a"]);
});

test("asks less often while thousands of applications have traffic", () => {
  const traffic = byService();
  traffic.add(Array.from({ length: 10_000 }, (_, n) => counted(`a/${n}`, 1)));
  expect(traffic.pauseMs).toBe(6250);
  traffic.add([counted("a/1", 1)]);
  expect(traffic.pauseMs).toBe(500);
});

import { expect, test } from "vitest";
import { emptyCounts } from "../../../gateway/metrics.js";
import { History } from "./history.js";

test("a point holds the rates and latencies since the one before", () => {
  const history = new History(0);
  const totals = { ...emptyCounts(), statuses: [0, 80, 0, 10, 10] };
  totals.total.counts[3] = 90; // 5 to 10 ms
  totals.total.counts[13] = 10; // above the last bound
  for (const at of [2000, 2100, 4000]) history.record(totals, at);
  expect(history.points).toEqual([
    { at: 2000, requests: 50, clientErrors: 5, serverErrors: 5, p50: expect.closeTo(7.78), p95: 10_000 },
    { at: 4000, requests: 0, clientErrors: 0, serverErrors: 0, p50: undefined, p95: undefined },
  ]);
});

test("five minutes are kept", () => {
  const history = new History(0);
  for (let at = 5000; at <= 900_000; at += 5000) history.record(emptyCounts(), at);
  expect(history.points[0]?.at).toBe(600_000);
});

import { expect, test } from "vitest";
import { Metrics } from "../gateway/metrics.js";
import { configSchema } from "../stages/config.js";
import { KEEP_GONE_MS, MetricTotals } from "./metric-totals.js";
import { buildSnapshot } from "./snapshot.js";

function present(...names: string[]) {
  const application = { routing: { type: "path", path: "/" }, backend: { url: "http://127.0.0.1:1" } };
  const applications = Object.fromEntries(names.map((name) => [name, application]));
  return buildSnapshot(configSchema.parse({ applications })).applications;
}

test("an application is forgotten once it has stayed away, and the overall counts keep its share", () => {
  const metrics = new Metrics();
  const totals = new MetricTotals();
  for (const name of ["stays", "stays", "returns", "goes"]) metrics.application(name).observe(200, 1, 1);
  totals.add(metrics.take());
  expect(metrics.take()).toEqual([]);

  totals.forgetGone(present("stays"), 0);
  totals.forgetGone(present("stays", "returns"), KEEP_GONE_MS - 1);
  expect(totals.applications.size).toBe(3);
  totals.forgetGone(present("stays"), KEEP_GONE_MS);
  expect([...totals.applications.keys()]).toEqual(["stays", "returns"]);
  expect(totals.applications.get("stays")?.statuses[1]).toBe(2);
  expect(totals.overall.statuses[1]).toBe(4);
});

import { expect, test } from "vitest";
import { pathApplication } from "../support/gateway.js";
import { publish, serve } from "../support/sites/links.js";

test("a 404 for a doubled prefix names knows_prefix in the log and the dashboard, until it is set", async () => {
  const { backend, gateway, get } = await publish(serve({ "/app/1": [{}] }));
  const problems = async () => {
    const state = await (await fetch(`${gateway.adminUrl}/dashboard/state`)).json();
    return (state as { problems: { rows: object[] } }).problems.rows;
  };
  for (const path of ["/app/missing", "/app/apple", "/app/x?/app/app", "/app/app/1"]) await get(path);
  expect(await problems()).toEqual([]);

  for (let count = 0; count < 3; count++) await get("/app/app/login?key=secret");
  expect(await problems()).toEqual([
    { origin: "links", message: expect.stringMatching(/"app" .* 3 requests .*backend\.knows_prefix/) },
  ]);

  const app = { ...pathApplication("/app", backend.url), backend: { url: backend.url, knows_prefix: true } };
  await gateway.reload({ applications: { app } });
  expect(await problems()).toEqual([]);
  const hints = gateway.output().match(/^.*backend\.knows_prefix.*$/gm);
  expect(hints?.[0]).toContain('404 for "/app/app/login",');
  expect(hints?.length).toBeLessThan(3);
});

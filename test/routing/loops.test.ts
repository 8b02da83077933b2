import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { askRaw } from "../support/raw.js";

test.each([
  ["plainly", {}, {}],
  ["through the cache", { caching: { enabled: true } }, {}],
  ["with X-Forwarded-For replaced", {}, { set_req_headers: { "X-Forwarded-For": "192.0.2.1" } }],
])("a route that leads back to the gateway %s ends in 508", async (_how, settings, proxy) => {
  const gateway = await startGateway({});
  await gateway.reload({
    proxy,
    applications: { loop: { ...pathApplication("/", gateway.url), ...settings } },
  });
  const answer = await fetch(`${gateway.url}/again`, { signal: AbortSignal.timeout(10_000) });
  expect([answer.status, await answer.json()]).toMatchObject([508, { msg: "loop detected" }]);
  await gateway.waitForOutput(/\/again" got 508 after 20 proxies/);
});

test("a request that has passed 19 proxies is served", async () => {
  const gateway = await startGateway({
    applications: { a: pathApplication("/", (await startBackend()).url) },
  });
  const through = (proxies: number) =>
    askRaw(gateway.port, "GET /", `X-Forwarded-For: ${Array(proxies).fill("192.0.2.1").join(", ")}`);
  expect([(await through(19)).status, (await through(20)).status]).toEqual([200, 508]);
});

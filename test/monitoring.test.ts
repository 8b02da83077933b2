import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { startBackend } from "./support/backend.js";
import { pathApplication, startGateway } from "./support/gateway.js";
import { getOnce } from "./support/load.js";
import { freePort } from "./support/ports.js";

test("/status and /ready answer for an empty table, and other paths with a JSON 404", async () => {
  const { monitorUrl, adminUrl } = await startGateway({});
  for (const url of [monitorUrl, adminUrl]) {
    expect(await getOnce(`${url}/status`)).toEqual({ status: 200, body: '{"status":"ok"}' });
    expect(await getOnce(`${url}/ready`)).toEqual({ status: 200, body: '{"status":"ready"}' });
    expect(await getOnce(`${url}/other`)).toEqual({ status: 404, body: '{"msg":"not found"}' });
  }
  const probe = connect(Number(new URL(monitorUrl).port), "127.0.0.1");
  probe.write("HEAD /ready HTTP/1.0\r\n\r\n");
  expect(await text(probe)).toMatch(/^HTTP\/1\.1 200/);
});

test.each([1, 2])("/metrics sums times and errors over %i workers, and across reloads", async (workers) => {
  const applications = {
    up: pathApplication("/up", (await startBackend()).url),
    'do"wn\\': pathApplication("/down", `http://127.0.0.1:${await freePort()}`),
  };
  const gateway = await startGateway({ applications }, { workers });
  for (const path of ["up", "up", "down"]) await getOnce(`${gateway.url}/${path}`);
  await gateway.reload({ applications, proxy: { set_res_headers: { "X-Version": "2" } } });
  for (const path of ["up", "down"]) await getOnce(`${gateway.url}/${path}`);

  const scrape = async () => (await getOnce(`${gateway.monitorUrl}/metrics`)).body;
  await expect
    .poll(async () => (await scrape()).split("\n"))
    .toEqual(
      expect.arrayContaining([
        'servicegateway_proxy_total_times_seconds_count{application="up"} 3',
        'servicegateway_proxy_total_times_seconds_bucket{application="up",le="+Inf"} 3',
        'servicegateway_proxy_upstream_times_seconds_count{application="up"} 3',
        'servicegateway_proxy_responses_total{application="up",status="2xx"} 3',
        'servicegateway_proxy_errors{application="do\\"wn\\\\",reason="upstream_unavailable"} 2',
      ]),
    );
  expect(
    Number(/total_times_seconds_sum\{application="up"\} (.+)/.exec(await scrape())?.[1]),
  ).toBeGreaterThan(0);
});

test("the admin port refuses other sites, and the monitor port does not", async () => {
  const { adminUrl, monitorUrl } = await startGateway({});
  const cases: [Record<string, string>, number][] = [
    [{ origin: adminUrl }, 200],
    [{ host: "LOCALHOST:9000", origin: "http://localhost:9000" }, 200],
    [{ host: "[::1]:9000" }, 200],
    [{ origin: "https://other.example" }, 403],
    [{ origin: "http://127.0.0.1:1" }, 403],
    [{ origin: "null" }, 403],
    [{ host: "other.example", origin: "http://other.example" }, 403],
    [{ host: "127.0.0.1.other.example" }, 403],
    [{ host: "localhost.other.example" }, 403],
  ];
  for (const [headers, status] of cases) {
    expect((await getOnce(`${adminUrl}/status`, { headers })).status, JSON.stringify(headers)).toBe(status);
  }
  expect((await getOnce(`${monitorUrl}/status`, { headers: { host: "other.example" } })).status).toBe(200);
});

test("admin.token is required, follows reloads and is not logged", async () => {
  const gateway = await startGateway({ admin: { token: "first-secret" } });
  const statusWith = async (authorization: string, path = "status") =>
    (await getOnce(`${gateway.adminUrl}/${path}`, { headers: { authorization } })).status;
  expect(await statusWith("")).toBe(401);
  expect(await statusWith("", "other")).toBe(401);
  expect(await statusWith("Bearer first-secre")).toBe(401);
  expect(await statusWith("bearer first-secret")).toBe(200);

  await gateway.reload({ admin: { token: "second-secret" } });
  expect(await statusWith("Bearer first-secret")).toBe(401);
  expect(await statusWith("Bearer second-secret")).toBe(200);
  expect(gateway.output()).not.toContain("-secret");
});

test("an admin port beyond loopback takes any Host, and warns once it has no token", async () => {
  const gateway = await startGateway({ admin: { token: "secret" } }, { args: ["-admin-addr=0.0.0.0"] });
  expect(gateway.output()).not.toContain("without a token");
  await gateway.reload({});
  expect(gateway.output()).toContain("without a token");
  const url = `http://127.0.0.1:${new URL(gateway.adminUrl).port}/status`;
  expect((await getOnce(url, { headers: { host: "gateway.example" } })).status).toBe(200);
});

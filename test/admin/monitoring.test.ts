import { readdirSync, utimesSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { followRegistry } from "../support/following.js";
import { pathApplication, startGateway, tempDir, writeConfig } from "../support/gateway.js";
import { authentication } from "../support/identity.js";
import { getOnce } from "../support/load.js";
import { seriesOf } from "../support/metrics.js";
import { freePort } from "../support/ports.js";
import { startRegistry } from "../support/registry.js";
import { startRegistryProxy } from "../support/registry-proxy.js";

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

test("/metrics tells the gateway's refusals and cache outcomes from a backend's", async () => {
  const { url } = await startBackend((request, response) => {
    const status = Number(request.url?.slice(1));
    response.writeHead(status, { "Cache-Control": "max-age=600", "X-Cache": "HIT" }).end();
  });
  const open = { auth: { disable: true } };
  const gateway = await startGateway({
    authentication: {
      ...authentication,
      mode: "graphical",
      provider: { url: `http://127.0.0.1:${await freePort()}` },
    },
    applications: {
      plain: { ...pathApplication("/plain", url), ...open },
      guarded: pathApplication("/guarded", url),
      limited: { ...pathApplication("/limited", url), ...open, rate_limiting: { burst: 1, window: "1h" } },
      cached: { ...pathApplication("/cached", url), ...open, caching: { enabled: true } },
    },
  });
  const paths =
    "plain/403 plain/429 plain/302 guarded/200 limited/200 limited/200 cached/200 cached/200 cached/200";
  for (const path of paths.split(" ")) await getOnce(`${gateway.url}/${path}`);
  expect((await getOnce(`${gateway.url}/guarded/200`, { headers: { accept: "text/html" } })).status).toBe(
    302,
  );
  for (const status of [500, 200])
    await (await fetch(`${gateway.url}/cached/${status}`, { method: "POST" })).text();

  const series = Object.entries(await seriesOf(gateway));
  expect(Object.fromEntries(series.filter(([name]) => /^(cache|proxy_refusals)/.test(name)))).toEqual({
    'proxy_refusals_total{application="guarded",reason="not_authenticated"}': 2,
    'proxy_refusals_total{application="guarded",reason="rate_limited"}': 0,
    'proxy_refusals_total{application="limited",reason="not_authenticated"}': 0,
    'proxy_refusals_total{application="limited",reason="rate_limited"}': 1,
    'cache_requests_total{application="cached",outcome="hit"}': 2,
    'cache_requests_total{application="cached",outcome="miss"}': 1,
    'cache_requests_total{application="cached",outcome="pass"}': 1,
    'cache_requests_total{application="cached",outcome="purged"}': 1,
  });
});

test("/metrics shows instances, routes and problems, and the age of the data through an outage", async () => {
  const [registry, backend] = await Promise.all([startRegistry(), startBackend()]);
  const consul = await startRegistryProxy(registry.url);
  const web = { Name: "web", Tags: ["gateway"] };
  await registry.register({ ...web, ID: "web", Port: backend.port });
  await registry.register({ ...web, ID: "sick", Port: 1, Check: { TTL: "1h" } });
  await registry.put("gw/applications/rival", pathApplication("/down", backend.url));
  await registry.put("gw/applications/broken", "{");
  const applications = { down: pathApplication("/down", `http://127.0.0.1:${await freePort()}`) };
  const dataDir = tempDir();
  const start = () =>
    followRegistry(consul, { discovery: {}, applications }, { args: [`-data-dir=${dataDir}`] });
  const ageIn = async (gateway: { monitorUrl: string }) =>
    (await seriesOf(gateway)).registry_data_age_seconds;
  const current = { registry_up: 1, registry_data_age_seconds: 0 };

  const first = await start();
  await getOnce(`${first.url}/down`);
  writeConfig("{", first.configFile);
  await expect
    .poll(() => seriesOf(first))
    .toMatchObject({
      ...current,
      'registry_instances{application="web",state="healthy"}': 1,
      'registry_instances{application="web",state="unhealthy"}': 1,
      'registry_instances{application="sick",state="healthy"}': 0,
      'backend_instances{application="web",state="in"}': 1,
      'backend_instances{application="down",state="out"}': 1,
      'routes{source="file"}': 1,
      'routes{source="kv"}': 0,
      'routes{source="discovery"}': 2,
      'config_problems{kind="file"}': 1,
      'config_problems{kind="kv"}': 1,
      'config_problems{kind="clash"}': 1,
    });
  await consul.down();
  await expect.poll(() => ageIn(first)).toBeGreaterThan(0.1);
  expect((await seriesOf(first)).registry_up).toBe(0);
  await first.stop();

  const anHourAgo = new Date(Date.now() - 3_600_000);
  for (const file of readdirSync(join(dataDir, "last-good")))
    utimesSync(join(dataDir, "last-good", file), anHourAgo, anHourAgo);
  // A run without an answer must not make the stored data look younger.
  await (await start()).stop();
  const last = await start();
  expect(await ageIn(last)).toBeGreaterThanOrEqual(3600);
  await consul.up();
  await expect.poll(() => seriesOf(last)).toMatchObject(current);
});

test("/metrics counts the log lines that a sink could not take", async () => {
  const filename = join(writeConfig({}), "below-a-file");
  const gateway = await startGateway({ logging: [{ type: "apache", filename }] });
  await getOnce(`${gateway.url}/`);
  // The line waits for the file until its sink is closed.
  await gateway.reload({});
  const drops = async () =>
    Object.entries(await seriesOf(gateway)).filter(([name]) => name.startsWith("log_"));
  await expect.poll(drops).toEqual([[expect.stringMatching(/^log_dropped_total\{sink=".+"\}$/), 1]]);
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

test("an admin port beyond loopback takes any Host, and warns while it has no token", async () => {
  const gateway = await startGateway({}, { args: ["-admin-addr=0.0.0.0"] });
  const url = `http://127.0.0.1:${new URL(gateway.adminUrl).port}/status`;
  expect((await getOnce(url, { headers: { host: "gateway.example" } })).status).toBe(200);
  await gateway.reload({ admin: { token: "secret" } });
  expect(gateway.output().match(/without a token/g)).toHaveLength(1);
});

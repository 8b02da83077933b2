import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createSecureServer } from "node:http2";
import { join } from "node:path";
import { connect, createServer as createTlsServer, type TLSSocket } from "node:tls";
import { expect, it } from "vitest";
import { createAuthority } from "../support/certificates.js";
import { consulAt } from "../support/following.js";
import { startGateway, tempDir } from "../support/gateway.js";
import { freePort, listenForTest } from "../support/ports.js";
import { startTagSite } from "../support/tags.js";
import { exchange, greeter, startTcpBackend, talk } from "../support/tcp.js";
import { filesOf, tlsPorts } from "../support/tls.js";

const FABIO = { discovery: { fabio: true }, proxy: { trusted_proxies: ["127.0.0.1"] } };
const at = (name, headers = {}) => ({ host: `${name}.example.com`, headers });

async function tally(site, count, path) {
  const counts = {};
  for (const who of await Promise.all(Array.from({ length: count }, () => site.who(path)))) {
    counts[who] = (counts[who] ?? 0) + 1;
  }
  return counts;
}

it("orders routes as Fabio does, and changes paths and hosts", async () => {
  const site = await startTagSite(FABIO);
  const tags = {
    any: "/api/v1/long",
    exact: "Shop.example.com/api",
    deeper: "shop.example.com/api/v2",
    port: "shop.example.com:8080/api",
    wild: "*.example.com/a",
    longer: "*.eu.example.com",
    glob: "node-?.{a,b}.example.org/",
    dc: "$DC.example.net/",
    paths: "/old strip=/old prepend=/new",
    named: "/named host=inner.example.com",
  };
  for (const [name, tag] of Object.entries(tags)) await site.register(name, [`urlprefix-${tag}`]);
  const { port } = await site.register("dst", ["urlprefix-/dst host=dst"]);
  await site.until("dst-1", "/dst");
  for (const [host, path, expected] of [
    ["shop.example.com", "/apiary", "exact-1"],
    ["shop.example.com:81", "/api/v1/long", "exact-1"],
    ["shop.example.com", "/api/v2/x", "deeper-1"],
    ["shop.example.com:8080", "/api/v2", "port-1"],
    ["shop.example.com", "/about", "wild-1"],
    ["a.b.eu.example.com", "/about", "longer-1"],
    ["example.com", "/api/v1/long", "any-1"],
    ["node-1.b.example.org", "/", "glob-1"],
    ["dc1.example.net", "/", "dc-1"],
    ["shop.example.com", "/x", 404],
  ] as const) {
    await site.until(expected, path, { host });
  }
  const { echo } = await site.ask("/older/a%2Fb?q=1", at("www"));
  expect(echo).toMatchObject({ url: "/new/er/a%2Fb?q=1", headers: { host: "www.example.com" } });
  expect((await site.ask("/named")).echo?.headers.host).toBe("inner.example.com");
  expect((await site.ask("/dst")).echo?.headers.host).toBe(`127.0.0.1:${port}`);
});

it("redirects, unless that would change nothing", async () => {
  const site = await startTagSite(FABIO);
  await site.register("web", [
    "urlprefix-web.example.com:80/ redirect=301,https://web.example.com$path",
    "urlprefix-web.example.com/",
    "urlprefix-all.example.com/ redirect=308,https://$host/$path",
    "urlprefix-all.example.com/",
    "urlprefix-/old redirect=302,https://example.org/new$path strip=/old",
    "urlprefix-/root redirect=302,https://example.org$path strip=/root",
    "urlprefix-/fixed redirect=303,http://own.example.com/fixed/here",
    "urlprefix-/fix",
  ]);
  await site.until(301, "/", at("web"));
  const secure = { "x-forwarded-proto": "https" };
  for (const [path, asked, expected] of [
    ["/a%2Fb?q=1", at("web"), "301 https://web.example.com/a%2Fb?q=1"],
    ["/a", at("web", secure), "web-1"],
    ["/a", { host: "web.example.com:80", headers: secure }, "301 https://web.example.com/a"],
    ["/a?q", at("all"), "308 https://all.example.com/a?q"],
    ["/a", at("all", secure), "web-1"],
    ["/old?q=1", at("own"), "302 https://example.org/new?q=1"],
    ["/old/x", at("own"), "302 https://example.org/new/x"],
    ["/root", at("own"), "302 https://example.org/"],
    ["/root.evil.example/", at("own"), "302 https://example.org/.evil.example/"],
    ["/fixed?q=1", at("own"), "303 http://own.example.com/fixed/here"],
    ["/fixed/here", at("own"), "web-1"],
  ] as const) {
    const { instance, status, headers } = await site.ask(path, asked);
    expect(instance ?? `${status} ${headers.location}`, path).toBe(expected);
  }
});

it("shares one pool by weight, among passing instances that have a check", async () => {
  const site = await startTagSite(FABIO);
  await site.register("bare", ["urlprefix-/bare", "urlprefix-/pool"], { Check: undefined });
  await site.register("blue", ["urlprefix-/pool"], { Weights: { Passing: 9, Warning: 1 } });
  await site.register("blue", ["urlprefix-/pool weight=0"], { ID: "blue-2" });
  await site.register("green", ["urlprefix-/pool weight=0.2", "urlprefix-/green"]);
  await site.until("green-1", "/green");
  await expect.poll(() => tally(site, 50, "/pool")).toEqual({ "blue-1": 20, "blue-2": 20, "green-1": 10 });
  await site.registry.setStatus("blue-2", "warning");
  await expect.poll(() => tally(site, 50, "/pool")).toEqual({ "blue-1": 40, "green-1": 10 });
  await site.register("green", ["urlprefix-/pool weight=1.5"]);
  await expect.poll(() => tally(site, 10, "/pool")).toEqual({ "green-1": 10 });
  await site.registry.setStatus("green-1", "critical");
  await expect.poll(() => tally(site, 10, "/pool")).toEqual({ "blue-1": 10 });
  expect(await site.who("/bare")).toBe(404);
  expect(site.gateway.output()).toMatch(/"bare-1" gets no route: it has no health check/);
});

it("lets no request reach a service without its guard", async () => {
  const site = await startTagSite(FABIO);
  const from = (address) => at("any", { "x-forwarded-for": address });
  await site.register("a-open", ["urlprefix-/shared", "urlprefix-/mixed", "urlprefix-/two"]);
  await site.register("b-closed", [
    "urlprefix-/shared allow=ip:10.0.0.0/8",
    "urlprefix-/mixed deny=nonsense",
  ]);
  await site.register("c-other", ["urlprefix-/shared strip=/shared", "urlprefix-/deny deny=ip:10.0.0.1"]);
  await site.register("d-admin", ["urlprefix-/two", "urlprefix-/two/admin allow=ip:10.0.0.0/8"]);
  await site.register("e-bad", ["urlprefix-/auth auth=staff", "urlprefix-/bad allow=10.0.0.0/8"]);
  await site.until(503, "/auth");
  await site.until(403, "/two/admin");
  await site.until(403, "/shared");
  await site.until("c-other-1", "/deny");
  expect(await site.who("/bad")).toBe(503);
  expect(await site.who("/deny", from("10.0.0.1"))).toBe(403);
  expect(await site.who("/two/ADMIN")).toBe(400);
  expect(await tally(site, 6, "/mixed")).toEqual({ "a-open-1": 6 });
  const served = await Promise.all(Array.from({ length: 6 }, () => site.who("/shared", from("10.1.1.1"))));
  expect(new Set(served)).toEqual(new Set(["a-open-1", "b-closed-1", "c-other-1"]));
});

async function seen(site, count, path, asked = {}) {
  const counts = {};
  for (let left = count; left > 0; left--) {
    const { instance, echo, status } = await site.ask(path, asked);
    const key = instance ? `${instance} ${echo.url}` : status;
    counts[key] = (counts[key] ?? 0) + 1;
  }
  return counts;
}

it("serves services with other options together, each with its own", async () => {
  const site = await startTagSite({ ...FABIO, discovery: { fabio: true, gateway_tags: true } });
  const shares = (count) => expect.poll(() => seen(site, count, "/app/x"));
  await site.register("blue", ["urlprefix-/app strip=/app host=inner.example.com"]);
  const green = ["urlprefix-/app prepend=/v2 host=dst"];
  const { port } = await site.register("green", green);
  await shares(4).toEqual({ "blue-1 /x": 2, "green-1 /v2/app/x": 2 });
  const pair = [await site.ask("/app/x"), await site.ask("/app/x")];
  expect(
    pair.map(({ echo }) => `${echo?.headers.host} ${echo?.headers["x-forwarded-prefix"]}`).sort(),
  ).toEqual([`127.0.0.1:${port} undefined`, "inner.example.com /app"]);
  await site.register("green", green, { ID: "green-2" });
  await shares(6).toEqual({ "blue-1 /x": 2, "green-1 /v2/app/x": 2, "green-2 /v2/app/x": 2 });
  await site.registry.setStatus("green-2", "warning");
  await site.register("blue", ["gateway.canary_percent=50"], { ID: "blue-new" });
  await shares(8).toEqual({ "blue-1 /x": 2, "blue-new /x": 2, "green-1 /v2/app/x": 4 });
  await site.deregister("blue-new");
  await site.register("blue", ["urlprefix-/app strip=/app weight=0.2"]);
  await shares(10).toEqual({ "blue-1 /x": 2, "green-1 /v2/app/x": 8 });
  const explained = await (await fetch(`${site.gateway.adminUrl}/explain?url=/app/x`)).json();
  expect(explained).toMatchObject({
    instances: [{ share: 0.2 }, { share: 0.8 }, { state: "out" }],
    parts: [
      { name: "blue", share: 0.2, backend_urls: [expect.stringMatching(/\d\/x$/)] },
      { name: "green", share: 0.8, backend_urls: [`http://127.0.0.1:${port}/v2/app/x`] },
    ],
  });
  await site.registry.setStatus("green-1", "critical");
  await shares(4).toEqual({ "blue-1 /x": 4 });

  // A request that one part cannot take starts afresh in the next.
  await site.register("dead", ["urlprefix-/app prepend=/dead", "urlprefix-/dead"], {
    Port: await freePort(),
  });
  await site.until(503, "/dead");
  expect(await seen(site, 4, "/app/x")).toEqual({ "blue-1 /x": 4 });

  await site.register("blue", ["urlprefix-/app strip=/app", "urlprefix-/app/admin allow=ip:10.0.0.1"]);
  await site.until(403, "/app/admin");
  expect(await seen(site, 4, "/appadmin")).toEqual({ 400: 4 });
  await site.register("green", ["urlprefix-/app allow=ip:10.0.0.1"]);
  await site.deregister("green-2");
  await shares(4).toEqual({ 403: 4 });
});

it("keeps a sticky client with its service, and that service's options", async () => {
  const site = await startTagSite({ discovery: { fabio: true, defaults: { sticky: {} } } });
  await site.register("blue", ["urlprefix-/app strip=/app"]);
  await site.register("green", ["urlprefix-/app"]);
  await expect.poll(() => seen(site, 2, "/app/x")).toEqual({ "blue-1 /x": 1, "green-1 /app/x": 1 });
  for (const { instance, echo, headers } of [await site.ask("/app/x"), await site.ask("/app/x")]) {
    const cookie = String(headers["set-cookie"]).split(";")[0];
    expect(await seen(site, 4, "/app/x", { headers: { cookie } })).toEqual({
      [`${instance} ${echo?.url}`]: 4,
    });
  }
});

it("hashes and caches across services with other options, and leaves out one that the defaults forbid", async () => {
  const backend = { balance: "hash", tls: { server_name: "inner.example.com" } };
  const defaults = { backend, caching: { enabled: true, ttl: 60 } };
  const site = await startTagSite({ ...FABIO, discovery: { fabio: true, defaults } });
  await site.register("a-lax", ["urlprefix-/app proto=https tlsskipverify=true weight=1"]);
  await site.register("blue", ["urlprefix-/app strip=/app"]);
  await site.register("green", ["urlprefix-/app", "urlprefix-/green"]);
  await site.until("green-1", "/green");
  const answers = new Set();
  for (let client = 1; client <= 12; client++) {
    const counts = await seen(site, 3, "/app/x", { headers: { "x-forwarded-for": `10.0.0.${client}` } });
    expect(Object.values(counts)).toEqual([3]);
    answers.add(Object.keys(counts)[0]);
  }
  expect(answers).toEqual(new Set(["blue-1 /x", "green-1 /app/x"]));
  expect(site.gateway.output()).toMatch(/a-lax.*tlsskipverify/);
});

it("knows from the last good state which instances have a check, and their datacenter", async () => {
  const dir = tempDir();
  const args = ["-data-dir", dir];
  const site = await startTagSite(FABIO, { args });
  await site.register("bare", ["urlprefix-/bare"], { Check: undefined });
  await site.register("plain", ["urlprefix-/plain"]);
  await site.register("local", ["urlprefix-/in/$DC", "urlprefix-/x", "urlprefix-/x/$DC allow=ip:10.0.0.1"]);
  await site.until("plain-1", "/plain");
  await site.until("local-1", "/in/dc1");
  await expect.poll(site.gateway.output).toContain("no health check");
  await site.gateway.stop();
  await site.registry.close();
  const restart = () => startGateway({ ...consulAt(site.registry), ...FABIO }, { args });
  const second = await restart();
  const { port } = second;
  await site.until("local-1", "/in/dc1", { port });
  expect(await site.who("/bare", { port })).toBe(404);
  expect(await site.who("/x/dc1", { port })).toBe(403);
  await second.stop();

  // Earlier releases did not store the datacenter.
  const file = join(dir, "last-good", readdirSync(join(dir, "last-good"))[0] as string);
  writeFileSync(file, readFileSync(file, "utf8").replaceAll(',"nodeDatacenter":"dc1"', ""));
  const third = await restart();
  await site.until("plain-1", "/plain", { port: third.port });
  expect(await site.who("/x/dc1", { port: third.port })).toBe(404);
  await expect.poll(third.output).toMatch(/"local-1" gets no route: its tags name \$DC/);
});

it("reaches instances by TLS, HTTP/2 and TCP", async () => {
  const pair = await (await createAuthority()).issue(["db.example.com"]);
  const port = await freePort();
  const site = await startTagSite({
    discovery: { fabio: { prefix: "edge-" } },
    listeners: { db: { port, protocol: "tcp" } },
    tls: { port: 0, certificates: [filesOf(pair)] },
  });
  const secure = createSecureServer({ ...pair, allowHTTP1: true }, ({ httpVersion, socket }, response) =>
    response.writeHead(200, { "x-seen": `${httpVersion} ${(socket as TLSSocket).servername}` }).end(),
  );
  const web = [
    "https tlsskipverify=true host=in.example.com",
    "grpcs tlsskipverify=true grpcservername=g.example.com",
    "https",
  ];
  await site.register(
    "web",
    web.map((options, index) => `edge-/${index} proto=${options}`),
    { Port: (await listenForTest(secure)).port },
  );
  await site.register("sni", ["edge-db.example.com/ proto=tcp"], {
    Port: (await listenForTest(createTlsServer(pair, greeter("sni")))).port,
  });
  await site.register(
    "db",
    [`edge-:${port} proto=tcp pxyproto=true deny=ip:127.0.0.2`, "edge-:1 proto=tcp"],
    {
      Port: (await startTcpBackend(greeter("db "))).port,
    },
  );
  await expect.poll(() => exchange(port)).toMatch(/^db PROXY TCP4 127\.0\.0\.1 /);
  expect(await exchange(port, "", "127.0.0.2")).toBe("");
  expect(site.gateway.output()).toMatch(/no listener with .* is on port 1;/);
  expect((await site.ask("/0")).headers["x-seen"]).toBe("1.1 in.example.com");
  expect((await site.ask("/1")).headers["x-seen"]).toBe("2.0 g.example.com");
  expect(await site.who("/2")).toBe(503);
  const [tlsPort] = tlsPorts(site.gateway.output());
  await talk(
    connect({ port: tlsPort, host: "127.0.0.1", servername: "db.example.com", rejectUnauthorized: false }),
  ).heard("sni");
});

import { expect, test } from "vitest";
import { type Echo, startBackend } from "../../support/backend.js";
import { ask, consulAt, healthEntry, occurrences, startNamed, tally } from "../../support/following.js";
import { type GatewayOptions, pathApplication, startGateway } from "../../support/gateway.js";
import { freePort } from "../../support/ports.js";
import { startRegistry } from "../../support/registry.js";
import { answerAsConsul, startRegistryProxy } from "../../support/registry-proxy.js";

const Tags = ["gateway"];

function discover(registry: { port: number }, config: object = {}, options: GatewayOptions = {}) {
  return startGateway({ ...consulAt(registry), discovery: {}, ...config }, options);
}

/** A Consul whose health answers are given by `name` or `name@datacenter`. They may change later. */
async function startScripted(health: Record<string, object[]>) {
  const consul = await startRegistryProxy();
  consul.script("/v1/", (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? "", consul.url);
    const name = /^\/v1\/health\/service\/(.+)/.exec(pathname)?.[1];
    const datacenter = searchParams.get("dc");
    const local = Object.keys(health).filter((key) => !key.includes("@"));
    if (name) answerAsConsul(response, health[datacenter ? `${name}@${datacenter}` : name] ?? []);
    else if (pathname === "/v1/catalog/services")
      answerAsConsul(response, Object.fromEntries(local.map((key) => [key, Tags])));
    else answerAsConsul(response, []);
  });
  return consul;
}

test("tagged instances get routes by name and by ID, which answer 503 once they have left", async () => {
  const [registry, a, b, c] = await Promise.all([
    startRegistry(),
    startNamed("a"),
    startNamed("b"),
    startNamed("c"),
  ]);
  const { url } = await discover(registry);
  await registry.register({ Name: "hidden", Port: c.port });
  await registry.register({ Name: "web", ID: "untagged", Port: c.port });
  await registry.register({ Name: "web", ID: "web-a", Tags, Port: a.port });
  await registry.register({ Name: "web", ID: "web-b", Tags, Port: b.port });
  await expect.poll(() => tally(`${url}/web`)).toEqual({ a: 6, b: 6 });
  expect(await tally(`${url}/web-b`, 3)).toEqual({ b: 3 });
  expect([await ask(`${url}/hidden`), await ask(`${url}/untagged`)]).toEqual([404, 404]);
  await registry.registry.deregister("web-a");
  await registry.registry.deregister("web-b");
  await expect.poll(() => ask(`${url}/web`)).toBe(503);
  expect(await ask(`${url}/web-a`)).toBe(503);
});

test("maintenance, or one of two checks failing, takes an instance out and rebuilds no routes", async () => {
  const [registry, a, b] = await Promise.all([startRegistry(), startNamed("a"), startNamed("b")]);
  const Checks = ["one", "two"].map((CheckID) => ({ CheckID, TTL: "1h", Status: "passing" as const }));
  await registry.register({ Name: "web", ID: "a", Tags, Port: a.port, Checks });
  await registry.register({ Name: "web", ID: "b", Tags, Port: b.port });
  const gateway = await discover(registry, {}, { workers: 2, args: ["-debug"] });
  const served = async () => Object.keys(await tally(`${gateway.url}/web`, 8)).sort();
  for (const set of [
    (out: boolean) => registry.registry.setMaintenance("a", out),
    (out: boolean) => registry.registry.updateCheck("two", out ? "critical" : "passing"),
  ]) {
    await set(true);
    await expect.poll(served).toEqual(["b"]);
    await set(false);
    await expect.poll(served).toEqual(["a", "b"]);
  }
  expect(occurrences(gateway.output(), "applications in force")).toBe(1);
});

test("a new worker gets the instances as they are now", async () => {
  const [registry, a, b] = await Promise.all([startRegistry(), startNamed("a"), startNamed("b")]);
  await registry.register({ Name: "web", Tags, Port: a.port });
  const gateway = await discover(registry, {}, { workers: 2 });
  await registry.register({ Name: "web", Tags, Port: b.port });
  await expect.poll(() => ask(`${gateway.url}/web`)).toBe("b");
  const [, pid] = await gateway.waitForOutput(/worker (\d+) is serving/);
  process.kill(Number(pid), "SIGKILL");
  await expect.poll(() => occurrences(gateway.output(), " is serving")).toBe(3);
  expect(await tally(`${gateway.url}/web`, 6)).toEqual({ b: 6 });
});

test("one ID on three nodes is three instances, at the nodes' addresses; a sidecar gets nothing", async () => {
  const backends = await Promise.all(["a", "b", "c"].map(startNamed));
  const sidecar = { Kind: "connect-proxy", ID: "web-sidecar-proxy", Service: "web-sidecar-proxy" };
  const { port: Port } = await startNamed("sidecar");
  const consul = await startScripted({
    web: [
      ...backends.map(({ port }, n) => healthEntry({ ID: "one", Port: port }, { Node: `n${n}` })),
      healthEntry({ Kind: "connect-proxy", Port }),
    ],
    "web-sidecar-proxy": [healthEntry({ ...sidecar, Port })],
  });
  const { url } = await discover(consul);
  expect(await tally(`${url}/web`)).toEqual({ a: 4, b: 4, c: 4 });
  expect(await tally(`${url}/one`)).toEqual({ a: 4, b: 4, c: 4 });
  expect(await ask(`${url}/web-sidecar-proxy`)).toBe(404);
});

test("a name beats an ID, and odd IDs take no other route", async () => {
  const [api, web, odd] = await Promise.all([startNamed("api"), startNamed("web"), startNamed("odd")]);
  const ids = ["web", "api/admin", "..", "/", "a b?ü%", "__proto__", "x\r\ny"];
  const consul = await startScripted({
    web: [healthEntry({ Port: web.port })],
    odd: ids.map((ID) => healthEntry({ Service: "odd", ID, Port: odd.port })),
  });
  const gateway = await discover(consul, { applications: { api: pathApplication("/api", api.url) } });
  const paths = ["web", "api/admin", "", "nothing", "api%2Fadmin", encodeURIComponent("a b?ü%"), "__proto__"];
  expect(await Promise.all(paths.map((path) => ask(`${gateway.url}/${path}`)))).toEqual([
    "web",
    "api",
    404,
    404,
    "odd",
    "odd",
    "odd",
  ]);
  expect(gateway.output()).toMatch(/"web" of "odd" gets no route/);
  expect(gateway.output()).toMatch(/"\.\." gets no route/);
});

test("weights count, and a warning changes them", async () => {
  const [registry, a, b] = await Promise.all([startRegistry(), startNamed("a"), startNamed("b")]);
  await registry.registerChecked({
    Name: "web",
    ID: "a",
    Tags,
    Port: a.port,
    Weights: { Passing: 3, Warning: 1 },
  });
  await registry.registerChecked({
    Name: "web",
    ID: "b",
    Tags,
    Port: b.port,
    Weights: { Passing: 1, Warning: 0 },
  });
  const { url } = await discover(registry, {
    discovery: { defaults: { backend: { balance: "round_robin" } } },
  });
  expect(await tally(`${url}/web`)).toEqual({ a: 9, b: 3 });
  await registry.setStatus("a", "warning");
  await expect.poll(() => tally(`${url}/web`)).toEqual({ a: 6, b: 6 });
  await registry.setStatus("b", "warning");
  await expect.poll(() => tally(`${url}/web`)).toEqual({ a: 12 });
});

test("the own zone comes first, then the others, then each datacenter in order", async () => {
  const names = ["meta", "node", "tag", "far", "dc2", "dc3"];
  const [meta, node, tag, far, dc2, dc3] = (await Promise.all(names.map(startNamed))).map(({ port }) => port);
  const near = { Meta: { zone: "a" } };
  const others = [healthEntry({ Port: far, Meta: { zone: "b" } }, near)];
  const health = {
    web: [
      healthEntry({ Port: meta, ...near }),
      healthEntry({ Port: node }, near),
      healthEntry({ Port: tag, Tags: ["a"] }),
      ...others,
    ],
    "web@dc2": [healthEntry({ Port: dc2 })],
    "web@dc3": [healthEntry({ Port: dc3 })],
  };
  const web = { routing: { path: "/" }, backend: { service: "web", datacenters: ["dc2", "dc3"] } };
  const { url } = await startGateway({
    ...consulAt(await startScripted(health)),
    zone: "a",
    applications: { web },
  });
  expect(await tally(url)).toEqual({ meta: 4, node: 4, tag: 4 });
  health.web = [healthEntry({ Port: meta, ...near }, {}, "passing", "critical"), ...others];
  await expect.poll(() => tally(url, 3)).toEqual({ far: 3 });
  health.web = [];
  await expect.poll(() => tally(url, 3)).toEqual({ dc2: 3 });
  health["web@dc2"] = [];
  await expect.poll(() => tally(url, 3)).toEqual({ dc3: 3 });
});

test("a zone that is unreachable but still marked healthy fails no request", async () => {
  const [registry, far] = await Promise.all([startRegistry(), startNamed("far")]);
  for (let n = 0; n < 5; n++) {
    await registry.register({
      Name: "web",
      ID: `near${n}`,
      Tags,
      Port: await freePort(),
      Meta: { zone: "a" },
    });
  }
  await registry.register({ Name: "web", ID: "far", Tags, Port: far.port });
  const { url } = await discover(registry, { zone: "a" });
  expect(await tally(`${url}/web`)).toEqual({ far: 12 });
});

test("backend.service picks by tag, looks names up, sends the service's Host and rewrites links to instances", async () => {
  const [registry, v1] = await Promise.all([startRegistry(), startNamed("v1")]);
  const v2 = await startBackend(({ headers, url, socket }, response) => {
    response.setHeader("Content-Location", `http://localhost:${socket.localPort}/base/next`);
    response.end(JSON.stringify({ headers, url }));
  });
  await registry.register({ Name: "web", ID: "1", Tags: ["v1"], Port: v1.port });
  await registry.register({ Name: "web", ID: "2", Tags: ["v2"], Address: "localhost", Port: v2.port });
  const web = { routing: { path: "/app" }, backend: { service: "web", tag: "v2", path: "/base" } };
  const { url } = await startGateway(
    { applications: { web } },
    { env: { CONSUL_HTTP_ADDR: registry.address } },
  );
  for (let round = 0; round < 3; round++) {
    const response = await fetch(`${url}/app/x`);
    expect((await response.json()) as Echo).toMatchObject({
      url: "/base/x",
      headers: { host: "v2.web.service.consul" },
    });
    expect(response.headers.get("content-location")).toBe(`${url}/app/next`);
  }
});

test("500 services are routable and fresh over at most 32 connections", async () => {
  const [registry, a, b] = await Promise.all([startRegistry(), startNamed("a"), startNamed("b")]);
  const names = Array.from({ length: 500 }, (_, n) => `s${n}`);
  await Promise.all(
    names.map((Name) => registry.registerChecked({ Name, ID: `${Name}-1`, Tags, Port: a.port })),
  );
  const consul = await startRegistryProxy(registry.url);
  consul.limitConnections(200);
  const { url } = await discover(consul);
  const answers = new Set();
  for (const name of names) answers.add(await (await fetch(`${url}/${name}`)).text());
  expect([...answers]).toEqual(["a"]);
  await registry.setStatus("s499-1", "critical");
  await registry.registerChecked({ Name: "s250", ID: "s250-1", Tags, Port: b.port });
  await expect.poll(async () => [await ask(`${url}/s499`), await ask(`${url}/s250`)]).toEqual([503, "b"]);
  expect(consul.counts.peak).toBeLessThanOrEqual(32);
});

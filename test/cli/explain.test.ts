import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import type { Explanation, RouteList } from "../../src/control/explain/types.js";
import { startBackend } from "../support/backend.js";
import { followRegistry } from "../support/following.js";
import { pathApplication, runCommand, startGateway, tempDir, writeConfig } from "../support/gateway.js";
import { authentication } from "../support/identity.js";
import { freePort } from "../support/ports.js";
import { connectRaw, head } from "../support/raw.js";
import { startRegistry } from "../support/registry.js";

async function explain({ adminUrl }: { adminUrl: string }, url: string, method = "GET") {
  const response = await fetch(`${adminUrl}/explain?${new URLSearchParams({ url, method })}`);
  expect(response.status).toBe(200);
  return (await response.json()) as Explanation;
}

const portFlag = ({ adminUrl }: { adminUrl: string }) => `-admin-port=${new URL(adminUrl).port}`;

test("the backend URL is what a backend receives, and a refusal is what a client gets", async () => {
  const backend = await startBackend((request, response) =>
    response.end(`http://${request.headers.host}${request.url}`),
  );
  const open = (routing: object, ...paths: string[]) => ({
    routing,
    backend: { urls: paths.map((path) => backend.url + path), balance: "round_robin" },
    auth: { disable: true },
  });
  const gateway = await startGateway({
    authentication: { ...authentication, mode: "graphical", provider: { url: `${backend.url}/idp` } },
    applications: {
      api: open({ type: "path", path: "/api" }, "/v1"),
      deep: open({ type: "path", path: "/api/deep", strip_prefix: false }, "/d/"),
      two: open({ type: "path", path: "/two" }, "/a", ""),
      site: open({ type: "host", host: "www.shop.test" }, "/site"),
      wild: open({ type: "path", host: "*.shop.test", path: "/api" }, "/wild"),
      items: open(
        { type: "pattern", patterns: { "/api/items/:id": "i.php?item=:id", "/f/*rest": "/s/*rest" } },
        "",
      ),
    },
  });
  const wire = await connectRaw(gateway.port);
  const send = (method: string, host: string, target: string) => {
    wire.send(head(`${method} ${target} HTTP/1.1`, `Host: ${host}`));
    return wire.readMessage();
  };
  const targets =
    `/ /api /api/ /api?x /apix //api//a /%61pi/%7e%2F /api/a/../b /api/%2e%2E/two/x /api/..%2fx /api/deep/x
    /two /two?q /two/x /api/items/7?item=8&l=de /api/items/a&b/ /f /f/a/b?c /api/a\\b?q='"{}' /api/%zz /api/x?
    /api?access_token=${"A".repeat(52)}====&b /api?access_token=theirs`.split(/\s+/);
  const outcomes = new Set<string>();
  for (const host of ["other.test", "WWW.shop.test:81", "a.shop.test"]) {
    for (const target of targets) {
      const told = await explain(gateway, `http://${host}${target}`);
      outcomes.add(told.outcome);
      const answers = [await send("GET", host, target), await send("GET", host, target)];
      const got = answers.map(({ status, body }) => (status === 200 ? body : status));
      expect(new Set(got), host + target).toEqual(new Set(told.status ? [told.status] : told.backend_urls));
    }
  }
  expect(outcomes).toEqual(new Set(["forwarded", "refused", "no_route"]));

  const { own } = (await (await fetch(`${gateway.adminUrl}/routes`)).json()) as RouteList;
  expect(own).toHaveLength(3);
  for (const { path } of own) {
    const told = await explain(gateway, `http://www.shop.test${path}`);
    expect(told).toMatchObject({ outcome: "own", shadowed: [{ application: "site" }] });
    expect((await send("GET", "www.shop.test", path)).body).not.toContain(backend.url);
  }
  expect((await explain(gateway, "/api", "trace")).status).toBe((await send("TRACE", "a", "/api")).status);
  expect(await explain(gateway, "/api", "CONNECT")).toMatchObject({ status: 405 });
  expect(await explain(gateway, "/api/a b")).toMatchObject({ status: 400 });
  expect((await explain(gateway, "/api/é#top")).backend_url).toBe(`${backend.url}/v1/é`);
  for (const query of ["", "url=ftp://a/", "url=/a&method=a b"]) {
    expect((await fetch(`${gateway.adminUrl}/explain?${query}`)).status).toBe(400);
  }
});

test("from a file: the winner, its rivals and stages, with no secret and nothing created", async () => {
  const url = "http://user:s3cret@127.0.0.1:1/v1";
  const config = writeConfig({
    authentication,
    proxy: { set_req_headers: { "X-Key": "s3cret" } },
    applications: {
      all: pathApplication("/shop", url),
      items: {
        routing: { type: "pattern", patterns: { "/shop/:id": "/show?key=:id&api_key=s3cret" } },
        backend: { url },
        caching: { enabled: true, ttl: 60 },
        rate_limiting: { burst: 5, window: "1m" },
        rewrite_links: false,
      },
      twin: pathApplication("/shop/", url),
      blog: { routing: { type: "host", host: "blog.test" }, backend: { service: "blog" } },
    },
  });
  const home = tempDir();
  const run = (...args: string[]) =>
    runCommand([...args, "-config", config], { cwd: home, env: { HOME: home, XDG_STATE_HOME: home } });
  const [json, text, missed, routes] = await Promise.all([
    run("explain", "-json", "/shop/7"),
    run("explain", "http://a.test/shop/7", "-method", "post"),
    run("explain", "/shpo/7"),
    run("routes"),
  ]);
  const told = JSON.parse(json.stdout) as Explanation;
  expect(told).toMatchObject({ application: "items", source: "file" });
  expect(told.stages.map(({ name }) => name).join(" ")).toBe(
    "measure identify rate_limit auth cache headers forward",
  );
  expect(told.shadowed.map(({ application }) => application)).toEqual(["twin", "all"]);
  expect(text.stdout).toContain("Backend URL  http://127.0.0.1:1/v1/show?key=7&api_key=[hidden]\n");
  expect(text.stdout).toMatch(/^POST a\.test\/shop\/7\n.*a pattern beats a prefix/s);
  expect(missed.stdout).toMatch(/No route \(404\).*did you mean "shop".*needs the host blog\.test/s);
  expect(routes.stdout).toMatch(/twin +file +- +\(lost to all from the file\)/);
  expect([json, text, missed, routes].map(({ status }) => status)).toEqual([0, 0, 1, 0]);
  expect(json.output + text.output + routes.output).not.toContain("s3cret");
  expect(readdirSync(home)).toEqual([]);
});

test("instances are in or out for a reason, over two workers, and their names stay text", async () => {
  const [registry, good, far, sick] = await Promise.all([
    startRegistry(),
    startBackend(),
    startBackend(),
    startBackend((_request, response) => response.writeHead(500).end()),
  ]);
  const add = (ID: string, Port: number, zone = "a", Tags = ["v1"]) =>
    registry.registerChecked({ Name: "web", ID, Address: "127.0.0.1", Port, Tags, Meta: { zone } });
  await add("good", good.port);
  await add("far", far.port, "b\u001b[2J\u202e");
  await add("sick", sick.port);
  await add("critical", 1);
  await add("paused", 2);
  await add("untagged", 3, "a", []);
  await registry.setStatus("critical", "critical");
  await registry.registry.setMaintenance("paused", true);
  const backend = { service: "web", tag: "v1", health_check: { interval: "100ms" } };
  await registry.put("gw/applications/web", { routing: { type: "path", path: "/web" }, backend });
  await registry.put("gw/applications/dead", pathApplication("/old", good.url));
  const applications = { dead: pathApplication("/dead", `http://127.0.0.1:${await freePort()}`) };
  const gateway = await followRegistry(registry, { zone: "a", applications }, { workers: 2 });

  const states = async () =>
    Object.fromEntries(
      (await explain(gateway, "/web")).instances.map((it) => [it.id, `${it.state} ${it.reason ?? ""}`]),
    );
  await expect.poll(states).toEqual({
    good: "in ",
    far: "standby it is outside the zone a",
    sick: expect.stringMatching(/^out fails its health check/),
    critical: expect.stringMatching(/^out critical/),
    paused: expect.stringMatching(/^out .*Maintenance/),
    untagged: "out it lacks the tag v1",
  });
  const { stdout } = await runCommand(["explain", portFlag(gateway), "/web/x"]);
  expect(stdout).toContain("web, from the KV store");
  expect(stdout).toContain(`${good.url}/x\n`);
  expect(stdout).toContain("zone b\\u001b[2J\\u202e");

  await registry.setStatus("good", "critical");
  await expect.poll(states).toMatchObject({ far: "in no instance in the zone a can serve" });

  expect((await fetch(`${gateway.url}/dead`)).status).toBe(503);
  expect(await explain(gateway, "/dead")).toMatchObject({
    instances: [{ state: "out", reason: expect.stringMatching(/^resting.*1 of 2 workers/) }],
    clashes: [{ kind: "name", loser: { source: "kv" } }],
  });
  expect((await explain(gateway, "/old")).near).toMatchObject([{ application: "dead", source: "kv" }]);
});

test("the commands list 10,000 routes of a gateway, and say why they cannot ask one", async () => {
  const entries = Array.from({ length: 10_000 }, (_, n) => [
    `a${n}`,
    pathApplication(`/a${n}`, "http://127.0.0.1:1"),
  ]);
  const gateway = await startGateway({
    admin: { token: "sésame" },
    applications: Object.fromEntries(entries),
  });
  const stranger = await startBackend();
  const [listed, ...failed] = await Promise.all([
    runCommand(["routes", "-json", portFlag(gateway), "-admin-token=sésame"]),
    runCommand(["routes", portFlag(gateway)]),
    runCommand(["explain", "/a1", portFlag(gateway), "-admin-token=wrong"]),
    runCommand(["routes", `-admin-port=${await freePort()}`]),
    runCommand(["routes", `-admin-port=${stranger.port}`]),
    runCommand(["explain", portFlag(gateway)]),
  ]);
  expect((JSON.parse(listed.stdout) as RouteList).routes).toHaveLength(10_000);
  expect(failed.map(({ status, stderr }) => [status, stderr])).toEqual([
    [1, expect.stringContaining("give -admin-token")],
    [1, expect.stringContaining("refused the -admin-token")],
    [1, expect.stringContaining("no gateway answers")],
    [1, expect.stringContaining("check -admin-port")],
    [2, expect.stringContaining("give a URL")],
  ]);
});

import { join } from "node:path";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { consulAt, followRegistry } from "../support/following.js";
import {
  LOOPBACK_FLAGS,
  pathApplication,
  runCommand,
  startCommand,
  startGateway,
  tempDir,
  whenServing,
  writeConfig,
} from "../support/gateway.js";
import { scrape } from "../support/metrics.js";
import { startRegistry } from "../support/registry.js";

const shop = pathApplication("/shop", "http://127.0.0.1:3000");
const yaml = (...lines: string[]) => writeConfig(lines.join("\n"), join(tempDir(), "gateway.yaml"));

test("check names each setting without effect, with its place and its mend, and only -strict fails", async () => {
  const file = yaml(
    "applications:",
    "  a:",
    "    routing: { path: /shop/* }",
    "    backend: { service: shop, tls: { server_name: shop } }",
    "    caching: { ttl: 60 }",
    "    preserve_host: true",
    "  b: { routing: { path: '/users/:id' }, backend: { service: b } }",
    "  c: { routing: { patterns: { '/items/{id}': /item } }, backend: { service: c } }",
    "authentication:",
    `  verification_secret: \${hunter2}`,
    "admin: { token: $HUNTER2 }",
    "proxy:",
    "  set_req_headers: { X-Real-IP: $remote_addr }",
    "  cors_origins: [https://app.example.com]",
    "port: 80",
  );
  const { status, stdout, stderr } = await runCommand(["check", file]);
  expect(stderr.replaceAll(`${file}:`, "").trimEnd().split("\n")).toEqual(
    [
      /^3:16: warning: applications.a.routing.path: .*literally.*"\/shop"/,
      /^4:31: warning: applications.a.backend.tls: .*cleartext.*backend.scheme: https/,
      /^5:16: warning: applications.a.caching.ttl: .*caching.enabled/,
      /^6:5: warning: applications.a.preserve_host: .*belongs in applications.a.backend$/,
      /^7:19: warning: applications.b.routing.path: .*literally.*"patterns"/,
      /^8:31: warning: applications.c.routing.patterns.*literally.*"\/items\/:id"/,
      /^10:3: warning: authentication.verification_secret: .*\{\{ .Env.NAME \}\}/,
      /^11:10: warning: admin.token: .*\{\{ .Env.NAME \}\}/,
      /^13:22: warning: proxy.set_req_headers.X-Real-IP: .*\{\{ .Env.NAME \}\}/,
      /^14:3: warning: proxy.cors_origins: .*options.cors/,
      /^15:1: warning: port: .*-port$/,
    ].map((line) => expect.stringMatching(line)),
  );
  expect(stderr).not.toMatch(/hunter2/i);
  expect([status, stdout]).toEqual([0, `${file} is valid: 3 applications\n`]);
  expect(await runCommand(["check", "-strict", file])).toEqual(
    expect.objectContaining({
      status: 1,
      stdout: "",
      stderr: `${stderr}${file} fails -strict: 11 warnings\n`,
    }),
  );
});

test.each<[string, object, number, RegExp, string[]?]>([
  ["a correct file", { applications: { shop } }, 0, /^$/],
  ["a short secret", { authentication: { verification_secret: "short" } }, 1, /32 bytes.*RFC 7518/],
  ["a clash", { applications: { a: shop, b: shop } }, 1, /both have the route/],
  ["a quota without numbers", { discovery: { defaults: { rate_limiting: true } } }, 1, /limits nothing/],
  [
    "a quota that KV may hold",
    { applications: { shop: { ...shop, rate_limiting: true } } },
    0,
    /^$/,
    ["-consul-base=b"],
  ],
  [
    "a URL in place of a backend",
    { applications: { shop: { ...shop, backend: "http://a" } } },
    1,
    /"backend.url"/,
  ],
])("check -strict on %s", async (_, config, status, said, flags = []) => {
  const result = await runCommand(["check", writeConfig(config), "-strict", ...flags]);
  expect(result).toMatchObject({ status, stderr: expect.stringMatching(said) });
});

test("the gateway logs the same warnings at the start and on a reload, and serves", async () => {
  const backend = await startBackend();
  const application = pathApplication("/shop", backend.url);
  const gateway = await startGateway({ applications: { shop: { ...application, caching: { ttl: 60 } } } });
  expect(gateway.output()).toMatch(/ warn .*gateway.json:1:\d+: warning: applications.shop.caching.ttl: /);
  await gateway.reload({ applications: { shop: application }, admin: { token: "$TOKEN" } });
  expect(gateway.output()).toMatch(/ warn .*gateway.json:1:\d+: warning: admin.token: /);
  expect((await fetch(`${gateway.url}/shop`)).status).toBe(200);
});

test("an application in KV gets the warnings too, and is judged again when the file changes", async () => {
  const registry = await startRegistry();
  await registry.put("gw/applications/shop", { ...shop, auth: { disable: true }, caching: { ttl: "1m" } });
  const gateway = await followRegistry(registry, {});
  await gateway.waitForOutput(/gw\/applications\/shop:1:\d+: warning: applications.shop.auth.disable: /);
  await gateway.waitForOutput(/gw\/applications\/shop:1:\d+: warning: applications.shop.caching.ttl: /);
  const count = async () => /config_problems\{kind="kv"\} (\d+)/.exec(await scrape(gateway))?.[1];
  expect(await count()).toBe("2");
  await gateway.reload({ ...consulAt(registry), authentication: { verification_secret: "s".repeat(32) } });
  expect(await count()).toBe("1");
});

test("the gateway takes its file as an argument, and says when -ui-dir has no page to replace", async () => {
  const flags = [...LOOPBACK_FLAGS, "-workers=1", `-data-dir=${tempDir()}`, `-ui-dir=${tempDir()}`];
  const gateway = await whenServing(startCommand([writeConfig({}), ...flags]));
  expect(gateway.output()).toContain("-ui-dir has no effect");
});

test("a ttl may be a duration, and routes and explain take the file as an argument", async () => {
  const file = writeConfig({ applications: { shop: { ...shop, caching: { enabled: true, ttl: "90s" } } } });
  const routes = await runCommand(["routes", file]);
  expect(routes).toMatchObject({ status: 0, stderr: "", stdout: expect.stringContaining("/shop") });
  expect(await runCommand(["explain", "/shop", file, "-admin-port=9"])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("or else 90s"),
    stderr: expect.stringContaining("-admin-port has no effect"),
  });
  expect((await runCommand(["routes", file, "-config", file])).status).toBe(2);
});

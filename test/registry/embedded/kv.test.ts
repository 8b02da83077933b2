import { expect, test } from "vitest";
import { ask, consulAt, followRegistry, occurrences, startNamed } from "../../support/following.js";
import { pathApplication, tempDir } from "../../support/gateway.js";
import { startRegistry } from "../../support/registry.js";

test.each([1, 2])("applications come, change and go with %i workers", async (workers) => {
  const [registry, one, two] = await Promise.all([startRegistry(), startNamed("one"), startNamed("two")]);
  await registry.put("gw/applications/shop", pathApplication("/shop", one.url));
  const { url } = await followRegistry(registry, {}, { workers });
  expect(await ask(`${url}/shop`)).toBe("one");
  await registry.put("gw/applications/shop", pathApplication("/shop", two.url));
  await expect.poll(() => ask(`${url}/shop`)).toBe("two");
  await registry.registry.deleteKey("gw/applications/shop");
  await expect.poll(() => ask(`${url}/shop`)).toBe(404);
});

test("folders and sibling prefixes are skipped; BOMs, nested keys and odd names are read", async () => {
  const [registry, backend] = await Promise.all([startRegistry(), startNamed("ok")]);
  const put = (key: string, path: string, start = "") =>
    registry.put(key, start + JSON.stringify(pathApplication(path, backend.url)));
  await registry.put("gw/applications/", "");
  await registry.put("gw/applications/team/", "");
  await put("gw/applications-old/a", "/old");
  await put("gw2/applications/a", "/other");
  await put("gw/applications/bom", "/bom", "\ufeff");
  await put("gw/applications/team/a.json", "/nested");
  await put("gw/applications/__proto__", "/proto");
  const gateway = await followRegistry(registry, {}, { args: ["-consul-base=/gw/applications"] });
  const paths = ["old", "other", "bom", "nested", "proto"];
  expect(await Promise.all(paths.map((path) => ask(`${gateway.url}/${path}`)))).toEqual([
    404,
    404,
    "ok",
    "ok",
    "ok",
  ]);
  expect(gateway.output()).not.toMatch(/ (warn|error) /);
});

test("a broken entry is named once, holds up no other, and keeps its last good version over a restart", async () => {
  const [registry, backend] = await Promise.all([startRegistry(), startNamed("ok")]);
  await registry.put("gw/applications/shop", pathApplication("/shop", backend.url));
  const options = { args: [`-data-dir=${tempDir()}`] };
  const gateway = await followRegistry(registry, {}, options);
  await registry.put("gw/applications/shop", "{ nonsense");
  await gateway.waitForOutput(/gw\/applications\/shop:1:\d+: error/);
  await registry.put("gw/applications/blog", pathApplication("/blog", backend.url));
  await expect.poll(() => ask(`${gateway.url}/blog`)).toBe("ok");
  expect(await ask(`${gateway.url}/shop`)).toBe("ok");
  expect(occurrences(gateway.output(), '"shop" in the KV store is broken and keeps')).toBe(1);
  expect(await gateway.stop()).toBe(0);

  const restarted = await followRegistry(registry, {}, options);
  expect(await ask(`${restarted.url}/shop`)).toBe("ok");
  expect(restarted.output()).toContain('"shop" in the KV store is broken and keeps');
});

test("the file beats KV, which beats discovery, and a clash is logged once", async () => {
  const [registry, file, kv, found] = await Promise.all([
    startRegistry(),
    startNamed("file"),
    startNamed("kv"),
    startNamed("found"),
  ]);
  await registry.put("gw/applications/a", pathApplication("/a", kv.url));
  await registry.put("gw/applications/other", pathApplication("/b", kv.url));
  await registry.register({ Name: "b", Tags: ["gateway"], Port: found.port });
  const gateway = await followRegistry(registry, {
    discovery: {},
    applications: { a: pathApplication("/a", file.url) },
  });
  await registry.put("gw/applications/c", pathApplication("/c", kv.url));
  await expect.poll(() => ask(`${gateway.url}/c`)).toBe("kv");
  expect([await ask(`${gateway.url}/a`), await ask(`${gateway.url}/b`)]).toEqual(["file", "kv"]);
  expect(occurrences(gateway.output(), "the former wins")).toBe(2);
});

test("an application that moves to a service fails no request", async () => {
  const [registry, one, two] = await Promise.all([startRegistry(), startNamed("one"), startNamed("two")]);
  await registry.register({ Name: "shop", Port: two.port });
  await registry.put("gw/applications/shop", pathApplication("/shop", one.url));
  const { url } = await followRegistry(registry);
  await registry.put("gw/applications/shop", { routing: { path: "/shop" }, backend: { service: "shop" } });
  await expect.poll(() => ask(`${url}/shop`), { interval: 1 }).not.toBe("one");
  expect(await ask(`${url}/shop`)).toBe("two");
});

test("a reload moves to another Consul, with the registration, and keeps the routes meanwhile", async () => {
  const [first, second, one, two] = await Promise.all([
    startRegistry(),
    startRegistry(),
    startNamed("one"),
    startNamed("two"),
  ]);
  await first.put("gw/applications/shop", pathApplication("/shop", one.url));
  await second.put("gw/applications/shop", pathApplication("/shop", two.url));
  const gateway = await followRegistry(first);
  await expect.poll(async () => (await first.registry.health("servicegateway")).value).toHaveLength(1);
  await gateway.reload(consulAt(second));
  expect(await ask(`${gateway.url}/shop`)).toMatch(/one|two/);
  await expect.poll(() => ask(`${gateway.url}/shop`)).toBe("two");
  await expect.poll(async () => (await second.registry.health("servicegateway")).value).toHaveLength(1);
  expect((await first.registry.health("servicegateway")).value).toEqual([]);
});

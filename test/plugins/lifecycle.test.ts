import type { ServerResponse } from "node:http";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway, type TestGateway } from "../support/gateway.js";
import { pluginWith, writePlugin } from "../support/plugins.js";
import { askRaw } from "../support/raw.js";
import { startRegistry } from "../support/registry.js";

const telling = () =>
  writePlugin(`{ setup({ id }) {
    console.log("event: setup", id);
    return {
      onResponse(response) { response.headers.append("X-Id", id); },
      async close() { await null; console.log("event: close", id); },
    };
  } }`);
const eventsOf = (gateway: TestGateway) => gateway.output().match(/(?<=event: ).*/g) ?? [];
const statusAt = async (url: string) => (await fetch(url)).status;

test.each([1, 2])(
  "setup runs once for each application and worker, and close at the end (%i)",
  async (workers) => {
    const { url } = await startBackend();
    const plugins = { mine: telling() };
    const app = (id: string) => ({ ...pathApplication(`/${id}`, url), plugins: { mine: { id } } });
    const gateway = await startGateway({ plugins, applications: { a: app("a"), b: app("b") } }, { workers });
    const proxy = { set_res_headers: { "X-New": "1" } };
    await gateway.reload({ plugins, proxy, applications: { a: app("a"), c: app("c") } });
    await expect.poll(() => eventsOf(gateway)).toContain("close b");
    expect(eventsOf(gateway)).not.toContain("close a");

    expect(await gateway.stop()).toBe(0);
    const once = ["a", "b", "c"].flatMap((id) => [`setup ${id}`, `close ${id}`]);
    expect(eventsOf(gateway).sort()).toEqual(once.flatMap((event) => Array(workers).fill(event)).sort());
  },
);

test("close waits for the requests under way, also for one whose client leaves", async () => {
  const held: ServerResponse[] = [];
  const backend = await startBackend((_request, response) => held.push(response));
  const plugins = { mine: telling() };
  const config = (id: string) => ({
    plugins,
    applications: { app: { ...pathApplication("/", backend.url), plugins: { mine: { id } } } },
  });
  const gateway = await startGateway(config("old"));
  const staying = fetch(gateway.url);
  await expect.poll(() => held.length).toBe(1);
  const leaving = new AbortController();
  fetch(gateway.url, leaving).catch(() => {});
  await expect.poll(() => held.length).toBe(2);

  await gateway.reload(config("new"));
  held[0]?.end();
  expect((await staying).headers.get("x-id")).toBe("old");
  expect(eventsOf(gateway)).toEqual(["setup old", "setup new"]);
  leaving.abort();
  await expect.poll(() => eventsOf(gateway)).toEqual(["setup old", "setup new", "close old"]);
});

test("a reload that only changes the order takes effect, and one that drops a plugin warns", async () => {
  const { url } = await startBackend();
  const plugins = { a: telling(), b: telling() };
  const config = (...ids: string[]) => ({
    plugins,
    applications: {
      app: { ...pathApplication("/", url), plugins: Object.fromEntries(ids.map((id) => [id, { id }])) },
    },
  });
  const gateway = await startGateway(config("a", "b"), { workers: 2 });
  expect((await fetch(gateway.url)).headers.get("x-id")).toBe("b, a");
  await gateway.reload(config("b", "a"));
  await expect.poll(async () => (await fetch(gateway.url)).headers.get("x-id")).toBe("a, b");
  await gateway.reload(config("b"));
  await expect.poll(gateway.output).toContain('turned off "applications.app.plugins.a"');
});

test("a setup that fails refuses its application and no other, and requests wait for a slow one", async () => {
  const seen: unknown[] = [];
  const { url } = await startBackend((request, response) => response.end(String(seen.push(request.url))));
  const plugins = {
    throws: writePlugin('{ setup() { throw new Error("no key"); } }'),
    rejects: writePlugin("{ setup: () => Promise.reject(Object.create(null)) }"),
    empty: writePlugin("{ setup() {} }"),
    misspelt: pluginWith("onrequest() {}"),
    slow: writePlugin(`{ async setup() {
      await new Promise((resolve) => process.once("SIGUSR2", resolve));
      return { onRequest: () => ({ status: 202 }) };
    } }`),
  };
  const guarded = Object.keys(plugins).map((name) => [
    name,
    { ...pathApplication(`/${name}`, url), plugins: { [name]: {} } },
  ]);
  const applications = { ...Object.fromEntries(guarded), open: pathApplication("/", url) };
  const gateway = await startGateway({ plugins, applications });

  const waiting = statusAt(`${gateway.url}/slow`);
  for (const name of ["throws", "rejects", "empty", "misspelt"]) {
    expect(await statusAt(`${gateway.url}/${name}`)).toBe(500);
  }
  expect(await statusAt(`${gateway.url}/open`)).toBe(200);
  gateway.process.kill("SIGUSR2");
  expect(await waiting).toBe(202);
  expect(seen).toEqual(["/open"]);
  expect(gateway.output()).toMatch(/plugin "throws" of the application "throws" cannot be set up.*no key/);
  // The backend might read this path as the guarded one.
  expect((await askRaw(gateway.port, "GET /THROWS")).status).toBe(400);
});

test("a setup that failed is tried again at the next change", async () => {
  const { url } = await startBackend();
  const mine = writePlugin('{ setup() { if (!this.tried) throw (this.tried = "down"); return {}; } }');
  const applications = { app: { ...pathApplication("/", url), plugins: { mine: {} } } };
  const gateway = await startGateway({ plugins: { mine }, applications });
  expect(await statusAt(gateway.url)).toBe(500);
  await gateway.reload({
    plugins: { mine },
    applications: { ...applications, b: pathApplication("/b", url) },
  });
  expect(await statusAt(gateway.url)).toBe(200);
});

test("applications from KV and from tags use plugins by name, and an unknown name fails closed", async () => {
  const backend = await startBackend();
  const registry = await startRegistry();
  const put = (path: string, content: object) =>
    fetch(`${registry.url}/v1/${path}`, { method: "PUT", body: JSON.stringify(content) });
  const module = telling();
  for (const [id, name] of [
    ["known", "mine"],
    ["unknown", "later"],
    ["path", module],
  ] as const) {
    await put(`kv/gw/applications/${id}`, {
      ...pathApplication(`/${id}`, backend.url),
      plugins: { [name]: { id } },
    });
  }
  await put("agent/service/register", {
    Name: "found",
    Address: "127.0.0.1",
    Port: backend.port,
    Tags: ["gateway"],
  });
  const { hostname: host, port } = new URL(registry.url);
  const config = {
    consul: { host, port: Number(port) },
    discovery: { tag: "gateway", defaults: { plugins: { mine: { id: "found" } } } },
  };
  const gateway = await startGateway({ ...config, plugins: { mine: module } }, { args: ["-consul-base=gw"] });
  const idAt = async (id: string) => (await fetch(`${gateway.url}/${id}`)).headers.get("x-id");

  await expect.poll(() => idAt("known")).toBe("known");
  await expect.poll(() => idAt("found")).toBe("found");
  expect([await statusAt(`${gateway.url}/unknown`), await statusAt(`${gateway.url}/path`)]).toEqual([
    500, 500,
  ]);
  expect(gateway.output()).toContain('names no plugin "later"');

  await gateway.reload({ ...config, plugins: { mine: module, later: module } });
  await expect.poll(() => idAt("unknown")).toBe("unknown");
});

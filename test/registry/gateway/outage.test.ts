import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ask, consulAt, followRegistry, occurrences, startNamed } from "../../support/following.js";
import {
  LOOPBACK_FLAGS,
  pathApplication,
  startCommand,
  startGateway,
  tempDir,
  writeConfig,
} from "../../support/gateway.js";
import { freePort } from "../../support/ports.js";
import { startRegistry } from "../../support/registry.js";
import { answerAsConsul, type RegistryProxy, startRegistryProxy } from "../../support/registry-proxy.js";

/** A registry behind a proxy, with the application `/kv` and the service `web`. */
async function startWorld() {
  const [registry, backend] = await Promise.all([startRegistry(), startNamed("ok")]);
  const consul = await startRegistryProxy(registry.url);
  const add = (name: string) =>
    registry.put(`gw/applications/${name}`, pathApplication(`/${name}`, backend.url));
  await add("kv");
  await registry.register({ Name: "web", Tags: ["gateway"], Port: backend.port });
  const dataDir = tempDir();
  const config = { discovery: {}, applications: { file: pathApplication("/file", backend.url) } };
  const start = (...args: string[]) =>
    followRegistry(consul, config, { args: [`-data-dir=${dataDir}`, ...args] });
  return { registry, consul, dataDir, config, add, start };
}

const served = ({ url }: { url: string }) =>
  Promise.all(["file", "kv", "web"].map((path) => ask(`${url}/${path}`)));
const ALL = ["ok", "ok", "ok"];

function answerWithoutLeader(consul: RegistryProxy) {
  consul.script(/^\/v1\/(kv|health|catalog)/, ({ url }, response) =>
    answerAsConsul(response, url?.includes("/services") ? {} : [], 1, { "x-consul-knownleader": "false" }),
  );
  consul.cut();
}

test.each([
  ["500s", (consul: RegistryProxy) => consul.fail(500)],
  ["empty answers without a leader", answerWithoutLeader],
])("the last good state stays through %s, and the gateway then catches up", async (_name, trouble) => {
  const { consul, add, start } = await startWorld();
  const gateway = await start();
  trouble(consul);
  await gateway.waitForOutput(/cannot read the KV store: .*leader/i);
  await gateway.waitForOutput(/cannot read the catalog: .*leader/i);
  expect(await served(gateway)).toEqual(ALL);
  await add("new");
  consul.heal();
  await expect.poll(() => ask(`${gateway.url}/new`)).toBe("ok");
});

test("after a restart in an outage the state comes from disk, for the same base only", async () => {
  const { consul, dataDir, add, start } = await startWorld();
  expect(await (await start()).stop()).toBe(0);
  const files = readdirSync(join(dataDir, "last-good"));
  expect(files.map((file) => statSync(join(dataDir, "last-good", file)).mode & 0o777)).toEqual([0o600]);
  await consul.down();
  expect(await served(await start("-consul-base=other"))).toEqual(["ok", 404, 404]);
  const gateway = await start();
  expect(await served(gateway)).toEqual(ALL);
  await add("new");
  await consul.up();
  await expect.poll(() => ask(`${gateway.url}/new`)).toBe("ok");
});

test("a corrupt state and an unwritable directory are warnings", async () => {
  const { dataDir, start } = await startWorld();
  await (await start()).stop();
  for (const file of readdirSync(join(dataDir, "last-good")))
    writeFileSync(join(dataDir, "last-good", file), '{"kv":[1]}');
  const corrupt = await start();
  expect(corrupt.output()).toMatch(/warn ignoring the last good state in .*corrupt/);
  expect(await served(corrupt)).toEqual(ALL);

  const unwritable = await start(`-data-dir=${join(writeConfig({}), "below-a-file")}`);
  await unwritable.waitForOutput(/warn the last good state is not stored/);
  expect(await served(unwritable)).toEqual(ALL);
  expect(await unwritable.stop()).toBe(0);
});

test("while Consul is slow the listeners are open, /ready is 503 and requests wait", async () => {
  const { consul, config, dataDir } = await startWorld();
  const held: (() => void)[] = [];
  consul.script("/v1/kv/", (_request, _response, pass) => held.push(pass));
  const [port, monitorPort] = [await freePort(), await freePort()];
  const own = [`-port=${port}`, `-monitor-port=${monitorPort}`, `-data-dir=${dataDir}`, "-workers=1"];
  startCommand([
    `-config=${writeConfig({ ...config, ...consulAt(consul) })}`,
    "-consul-base=gw",
    ...LOOPBACK_FLAGS,
    ...own,
  ]);
  const monitor = `http://127.0.0.1:${monitorPort}`;
  await expect.poll(() => ask(`${monitor}/status`)).toContain("ok");
  const early = served({ url: `http://127.0.0.1:${port}` });
  expect(await ask(`${monitor}/ready`)).toBe(503);
  consul.heal();
  for (const pass of held) pass();
  expect(await early).toEqual(ALL);
  expect(await ask(`${monitor}/ready`)).toContain("ready");
});

test("with a silent Consul and nothing on disk, the file's routes serve", async () => {
  const { consul, start } = await startWorld();
  consul.hang();
  expect(await served(await start())).toEqual(["ok", 404, 404]);
});

test("Consul is not contacted while nothing needs it", async () => {
  const consul = await startRegistryProxy();
  expect(await (await startGateway(consulAt(consul))).stop()).toBe(0);
  expect(consul.counts.opened).toBe(0);
});

test("ACLs that hide everything give a warning that says so", async () => {
  const consul = await startRegistryProxy((await startRegistry()).url);
  consul.rewriteHeaders((headers) => {
    headers["x-consul-results-filtered-by-acls"] = "true";
  });
  const gateway = await followRegistry(consul, { discovery: {} });
  await expect.poll(gateway.output).toMatch(/warn the ACLs .* the keys under gw\/;.*key:read/);
  await expect.poll(gateway.output).toMatch(/warn the ACLs .* services.*service:read/);
});

test("an index that is above 2^53, falls or is 0 neither stops the watch nor makes it spin", async () => {
  const { consul, add, start } = await startWorld();
  consul.shiftIndex(2n ** 60n);
  const gateway = await start();
  const startedAt = performance.now();
  const follows = async (name: string) => {
    await add(name);
    await expect.poll(() => ask(`${gateway.url}/${name}`)).toBe("ok");
  };
  await follows("huge");
  consul.shiftIndex(0n);
  await follows("in-between");
  consul.cut();
  await follows("fallen");
  consul.rewriteHeaders((headers) => {
    headers["x-consul-index"] = "0";
  });
  await follows("zero");
  await follows("still-zero");
  const queries = consul.queries.filter(({ target }) => target.startsWith("/v1/kv/"));
  expect(queries.length).toBeLessThan(10 + (performance.now() - startedAt) / 100);
});

test("an index that races while nothing changes gives a bounded rate of queries, and no swap", async () => {
  const { registry, consul, start } = await startWorld();
  const gateway = await start("-debug");
  const { value } = await registry.registry.keys("gw/applications/");
  const times: number[] = [];
  consul.script("/v1/kv/", (_request, response) =>
    answerAsConsul(response, value, 1000 + times.push(performance.now())),
  );
  consul.cut();
  await expect.poll(() => times.length).toBeGreaterThan(15);
  expect(times.length).toBeLessThan(10 + (performance.now() - (times[0] ?? 0)) / 100);
  expect(occurrences(gateway.output(), "applications in force")).toBe(1);
});

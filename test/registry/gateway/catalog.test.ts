import { describe, expect, onTestFinished, test } from "vitest";
import { type CatalogOptions, CatalogWatcher } from "../../../src/registry/catalog/catalog.js";
import { ConsulClient } from "../../../src/registry/consul/client.js";
import { consulSettings } from "../../../src/registry/consul/settings.js";
import { type ServiceHealth, statusOf } from "../../../src/registry/model.js";
import type { Registry } from "../../../src/registry/port.js";
import { startRegistry, type TestRegistry } from "../../support/registry.js";
import { answerAsConsul, startRegistryProxy } from "../../support/registry-proxy.js";

const names = (count: number) => Array.from({ length: count }, (_, n) => `s${n}`);
const wanted = (count: number, datacenter?: string) => names(count).map((name) => ({ name, datacenter }));

async function registryWith(count: number) {
  const registry = await startRegistry();
  await Promise.all(names(count).map((Name) => registry.registerChecked({ Name, Port: 80 })));
  return registry;
}

function observe(registry: Registry, options?: CatalogOptions) {
  const held = new Map<string, readonly ServiceHealth[]>();
  const reports: string[] = [];
  const lists: string[][] = [];
  const events: string[] = [];
  const catalog = new CatalogWatcher(
    registry,
    {
      onServices: (list) => lists.push(Object.keys(list).sort()),
      onHealth(name, datacenter, entries) {
        const key = datacenter ? `${name}@${datacenter}` : name;
        held.set(key, entries);
        reports.push(key);
      },
      onError: (_error, datacenter) => events.push(`error ${datacenter ?? "local"}`),
      onRecovered: (datacenter) => events.push(`recovered ${datacenter ?? "local"}`),
      onFiltered: () => events.push("filtered"),
    },
    options,
  );
  onTestFinished(() => catalog.close());
  const state = (name: string) =>
    held
      .get(name)
      ?.map(({ Service, Checks }) => `${Service.Port} ${statusOf(Checks)}`)
      .sort()
      .join();
  const sees = (name: string, expected: string) => expect.poll(() => state(name)).toBe(expected);
  const loads = (count: number) => expect.poll(() => held.size).toBe(count);
  return { catalog, reports, lists, events, state, sees, loads };
}

async function observeByHttp(registry: TestRegistry) {
  const proxy = await startRegistryProxy(registry.url);
  const client = new ConsulClient(consulSettings({ port: proxy.port }, {}));
  onTestFinished(() => client.close());
  const count = (path: string) =>
    proxy.queries.filter(({ target }) => target.startsWith(`/v1/${path}`)).length;
  return { proxy, count, ...observe(client) };
}

describe.each([3, 30])("with %i services", (size) => {
  test("reports each change once, and only for the service concerned", async () => {
    const registry = await registryWith(size);
    const { catalog, reports, sees, loads } = observe(registry.registry);
    catalog.want(wanted(size));
    await loads(size);
    await registry.registry.updateCheck("service:s0", "passing", "other output");
    const steps: [() => Promise<unknown>, string][] = [
      [() => registry.setStatus("s1", "critical"), "80 critical"],
      [() => registry.setStatus("s1", "passing"), "80 passing"],
      [() => registry.registry.setMaintenance("s1", true), "80 critical"],
      [() => registry.registry.setMaintenance("s1", false), "80 passing"],
      [() => registry.register({ Name: "s1", ID: "bare", Port: 81 }), "80 passing,81 passing"],
      [() => registry.register({ Name: "s1", ID: "bare", Port: 82 }), "80 passing,82 passing"],
      [() => registry.registry.deregister("bare"), "80 passing"],
      [() => registry.registry.deregister("s1"), ""],
    ];
    for (const [change, expected] of steps) {
      await change();
      await sees("s1", expected);
    }
    expect(reports.slice(size)).toEqual(steps.map(() => "s1"));
  });

  test("reports a check's output when asked to", async () => {
    const registry = await registryWith(size);
    const { catalog, reports, loads } = observe(registry.registry, { output: true });
    catalog.want(wanted(size));
    await loads(size);
    await registry.registry.updateCheck("service:s0", "passing", "other output");
    await expect.poll(() => reports.slice(size)).toEqual(["s0"]);
  });

  test("answers under each spelling, and for a service that comes later", async () => {
    const registry = await registryWith(size);
    const { catalog, lists, sees, loads } = observe(registry.registry);
    catalog.followList(true);
    catalog.want(wanted(size));
    await loads(size);
    catalog.want([...wanted(size), { name: "S1" }, { name: "__PROTO__" }]);
    await sees("S1", "80 passing");
    await sees("__PROTO__", "");
    await registry.register({ Name: "__proto__", Port: 1 });
    await sees("__PROTO__", "1 passing");
    await expect.poll(() => lists.map((list) => list.includes("__proto__"))).toEqual([false, true]);
  });

  test("keeps its state in an outage, and catches up with a registry restored to a lower index", async () => {
    const registry = await registryWith(size);
    const { proxy, catalog, reports, events, sees, loads } = await observeByHttp(registry);
    proxy.shiftIndex(1000n);
    catalog.want(wanted(size));
    await loads(size);
    proxy.fail();
    await expect.poll(() => events).toEqual(["error local"]);
    await registry.setStatus("s0", "critical");
    await registry.register({ Name: "s1", ID: "bare", Port: 81 });
    proxy.shiftIndex(0n);
    proxy.heal();
    await sees("s0", "80 critical");
    await sees("s1", "80 passing,81 passing");
    await expect.poll(() => events).toEqual(["error local", "recovered local"]);
    expect(reports.slice(size).sort()).toEqual(["s0", "s1"]);
  });

  test("says once that ACLs hide something, and ends its queries when nothing is wanted", async () => {
    const { proxy, catalog, events, loads } = await observeByHttp(await registryWith(size));
    proxy.rewriteHeaders((headers) =>
      Object.assign(headers, { "x-consul-results-filtered-by-acls": "true" }),
    );
    catalog.want(wanted(size));
    await loads(size);
    expect(events).toEqual(["filtered"]);
    await expect.poll(proxy.pending).toBe(3);
    catalog.want([]);
    await expect.poll(proxy.pending).toBe(0);
  });
});

test("500 services, and 429 above 200 connections", async () => {
  const registry = await registryWith(500);
  const { proxy, count, catalog, sees, loads } = await observeByHttp(registry);
  proxy.limitConnections(200);
  catalog.followList(true);
  catalog.want(wanted(500));
  await loads(500);
  await registry.setStatus("s499", "critical");
  await registry.register({ Name: "s250", ID: "bare", Port: 81 });
  await sees("s499", "80 critical");
  await sees("s250", "80 passing,81 passing");
  expect(proxy.counts.peak).toBeLessThanOrEqual(24);
  expect(count("health/service")).toBeLessThan(510);
});

test("misses no change while it switches between single queries and feeds", async () => {
  const registry = await registryWith(30);
  const { catalog, reports, sees } = observe(registry.registry);
  for (const [Port, size] of [2, 30, 2, 30].entries()) {
    const registered = registry.register({ Name: "s0", ID: "bare", Port: Port + 1 });
    catalog.want(wanted(size));
    await registered;
    await sees("s0", `${Port + 1} passing,80 passing`);
  }
  expect(reports.filter((name) => name === "s1")).toHaveLength(1);
});

test.each([
  ["one node", 1],
  ["more nodes than services", 300],
])("an index that keeps rising costs the servers little, and no report: %s", async (_title, nodeCount) => {
  const registry = await registryWith(200);
  const { proxy, count, catalog, reports, loads } = await observeByHttp(registry);
  const [node] = (await registry.registry.nodes()).value;
  const nodes = [node, ...names(nodeCount - 1).map((Node) => ({ ...node, Node }))];
  proxy.script("/v1/catalog/nodes", (_request, response) => answerAsConsul(response, nodes));
  const list = (await registry.registry.services()).value;
  let index = 1;
  proxy.script("/v1/catalog/services", (_request, response) => answerAsConsul(response, list, index++));
  const started = performance.now();
  catalog.want(wanted(200));
  await loads(200);
  await expect.poll(() => count("catalog/services")).toBeGreaterThan(18);
  const seconds = (performance.now() - started) / 1000;
  const polls = proxy.queries.filter(({ params }) => params.has("cached")).length;
  expect(proxy.queries.length - polls - 200).toBeLessThan(60 + 40 * seconds);
  // Each service is polled at once, and then once in each period of 4 s.
  expect(polls).toBeLessThanOrEqual(200 * (2 + seconds / 4));
  expect(reports).toHaveLength(200);
});

test.each(["catalog/node/", "catalog/nodes", "health/state"])("works where %s is refused", async (path) => {
  const registry = await registryWith(20);
  const { proxy, catalog, sees, loads } = await observeByHttp(registry);
  proxy.script(`/v1/${path}`, (_request, response) => response.writeHead(403).end("Permission denied"));
  catalog.want(wanted(20));
  await loads(20);
  await registry.register({ Name: "s1", ID: "bare", Port: 81 });
  await sees("s1", "80 passing,81 passing");
  await registry.setStatus("s2", "critical");
  await sees("s2", "80 critical");
});

test("a fetch that a feed has overtaken is repeated", async () => {
  const registry = await registryWith(20);
  const { proxy, count, catalog, reports, state, loads } = await observeByHttp(registry);
  catalog.want(wanted(20));
  await loads(20);
  const late = new Promise<(entries: unknown) => void>((resolve) => {
    proxy.script("/v1/health/service/s0", (_request, response) => {
      proxy.heal();
      resolve((entries) => answerAsConsul(response, entries));
    });
  });
  await registry.setStatus("s0", "critical");
  const answer = await late;
  const old = (await registry.registry.health("s0")).value;
  await expect.poll(() => count("health/state")).toBe(3);
  await registry.setStatus("s0", "passing");
  await expect.poll(() => count("health/state")).toBe(4);
  answer(old);
  await expect.poll(() => reports.slice(20)).toEqual(["s0", "s0"]);
  expect(state("s0")).toBe("80 passing");
});

test("many datacenters share the connections, and those that hang or fail hold up no other", async () => {
  const registry = await registryWith(5);
  const { proxy, catalog, events, sees, loads } = await observeByHttp(registry);
  const good = ["a", "b", "c", "d", "e", "f", "g", "h"];
  proxy.script(/dc=\w(&|$)/, async (request, response) => {
    const answer = await fetch(registry.url + request.url?.replace(/dc=\w/, "dc=dc1")).catch(() => undefined);
    const value = await answer?.json().catch(() => undefined);
    if (answer && value) answerAsConsul(response, value, Number(answer.headers.get("x-consul-index")));
  });
  proxy.script(/dc=hung/, () => {});
  catalog.want([undefined, ...good, "hung", "unknown"].flatMap((datacenter) => wanted(5, datacenter)));
  await loads(5 * 9);
  await registry.setStatus("s4", "critical");
  for (const key of ["s4", ...good.map((name) => `s4@${name}`)]) await sees(key, "80 critical");
  // The datacenter that hangs is reported too, but only after some seconds.
  const ofOthers = () => events.filter((event) => !event.endsWith(" hung"));
  expect(ofOthers()).toEqual(["error unknown"]);
  expect(proxy.counts.peak).toBeLessThanOrEqual(24);
  catalog.want(wanted(5));
  await expect.poll(ofOthers).toEqual(["error unknown", "recovered unknown"]);
});

import { Resolver } from "node:dns/promises";
import Consul from "consul";
import { expect, onTestFinished, test } from "vitest";
import { startRegistry } from "../../support/registry.js";

async function start() {
  const registry = await startRegistry({ token: "s3cret" });
  const consul = new Consul({ host: "127.0.0.1", port: registry.port, defaults: { token: "s3cret" } });
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${registry.dnsPort}`]);
  return { registry, consul, resolver };
}

test("the consul package reads, writes and watches keys", async () => {
  const { consul } = await start();
  expect(await consul.kv.set("a/b/c", "one")).toBe(true);
  expect(await consul.kv.keys({ key: "a/", separator: "/" })).toEqual(["a/b/"]);
  const seen: unknown[] = [];
  const watch = consul.watch({ method: consul.kv.get, options: { key: "a/b/c" } });
  onTestFinished(() => watch.end());
  watch.on("change", (entry) => seen.push(entry?.Value)).on("error", (error) => seen.push(error));
  await expect.poll(() => seen).toEqual(["one"]);
  await consul.kv.set("a/b/c", "two");
  await expect.poll(() => seen).toEqual(["one", "two"]);
  watch.end();
  await consul.kv.del({ key: "a", recurse: true });
  expect(await consul.kv.get("a/b/c")).toBeFalsy();
});

test("the consul package sees the agent and its events", async () => {
  const { consul } = await start();
  expect(await consul.agent.self()).toMatchObject({ Config: { NodeName: "node-1", Datacenter: "dc1" } });
  expect(await consul.agent.members()).toMatchObject([{ Name: "node-1", Status: 1 }]);
  expect(await consul.status.peers()).toEqual([await consul.status.leader()]);
  expect(await consul.catalog.node.services("node-1")).toMatchObject({
    Services: { consul: { Port: 8300 } },
  });
  await consul.agent.reload();
  const { ID } = await consul.event.fire("deploy", "v2");
  expect(await consul.event.list("deploy")).toMatchObject([{ ID, Payload: "v2" }]);
});

test("what the consul package registers, Node's resolver finds while it is healthy", async () => {
  const { consul, resolver } = await start();
  await consul.agent.service.register({ name: "web", address: "127.0.0.2", port: 9001, tags: ["a"] });
  await consul.agent.check.register({ name: "alive", serviceid: "web", ttl: "1h" });
  await expect(resolver.resolve4("web.service.consul")).rejects.toMatchObject({ code: "ENOTFOUND" });
  await consul.agent.check.pass("alive");
  expect(await consul.health.service({ service: "web", passing: true })).toHaveLength(1);
  const [found] = await resolver.resolveSrv("a.web.service.consul");
  expect([await resolver.resolve4(found?.name ?? ""), found?.port]).toEqual([["127.0.0.2"], 9001]);
  await consul.agent.check.fail("alive");
  await expect(resolver.resolve4("web.service.consul")).rejects.toMatchObject({ code: "ENOTFOUND" });
  await consul.agent.check.deregister("alive");
  expect(await resolver.resolve4("web.service.consul")).toEqual(["127.0.0.2"]);
});

test("Node's resolver turns to TCP for a long answer", async () => {
  const { registry, resolver } = await start();
  await Promise.all(
    Array.from({ length: 60 }, (_, n) => registry.register({ Name: "web", ID: `w${n}`, Port: n + 1 })),
  );
  expect(await resolver.resolveSrv("web.service.consul")).toHaveLength(60);
});

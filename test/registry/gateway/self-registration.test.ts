import { Resolver } from "node:dns/promises";
import { hostname } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { statusOf } from "../../../src/registry/model.js";
import { SelfRegistration } from "../../../src/server/self-registration.js";
import { startBackend } from "../../support/backend.js";
import { startGateway } from "../../support/gateway.js";
import { recordingLog } from "../../support/log.js";
import { startRegistry, type TestRegistry } from "../../support/registry.js";

const healthy = async ({ registry }: TestRegistry, name: string) =>
  (await registry.health(name)).value
    .filter(({ Checks }) => statusOf(Checks) === "passing")
    .map((it) => it.Service);

const configFor = ({ port }: TestRegistry, more: object) => ({
  consul: { host: "127.0.0.1", port },
  ...more,
});

test("with -consul-base the gateway registers, again when forgotten, and leaves when it stops", async () => {
  const agent = await startRegistry();
  const gateway = await startGateway(configFor(agent, {}), { args: ["-consul-base=gw"] });
  const Port = Number(new URL(gateway.monitorUrl).port);
  const ID = `servicegateway-${hostname()}-${Port}`;
  await expect.poll(() => healthy(agent, "servicegateway")).toMatchObject([{ ID, Port }]);
  await agent.registry.deregister(ID);
  await expect.poll(() => healthy(agent, "servicegateway")).toMatchObject([{ ID, Port }]);
  expect(await gateway.stop()).toBe(0);
  expect((await agent.registry.health("servicegateway")).value).toEqual([]);
});

test("a tier is found by zone in DNS, and a killed gateway leaves it", async () => {
  const agent = await startRegistry();
  const start = (zone: string) => startGateway(configFor(agent, { zone, announce: { name: "edge" } }));
  const [east, west] = await Promise.all([start("east"), start("west")]);
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${agent.dnsPort}`]);
  const ports = async (name: string) =>
    (await resolver.resolveSrv(name).catch(() => [])).map(({ port }) => port);
  await expect.poll(() => ports("edge.service.consul")).toHaveLength(2);
  expect(await ports("east.edge.service.consul")).toEqual([east.port]);
  await east.stop("SIGKILL");
  await expect.poll(() => ports("edge.service.consul")).toEqual([west.port]);
});

test("a reload retags, renames and withdraws the announcement", async () => {
  const agent = await startRegistry();
  const gateway = await startGateway(configFor(agent, { announce: { name: "edge" } }));
  const local = async () => Object.values(await agent.registry.localServices());
  await expect.poll(local).toMatchObject([{ Service: "edge" }]);
  await gateway.reload(configFor(agent, { announce: { name: "edge", tags: ["v2"] } }));
  await expect.poll(local).toMatchObject([{ Service: "edge", Tags: ["v2"] }]);
  await gateway.reload(configFor(agent, { announce: { name: "front", address: "127.0.0.2" } }));
  await expect.poll(local).toMatchObject([{ Service: "front", Address: "127.0.0.2" }]);
  await gateway.reload(configFor(agent, {}));
  await expect.poll(local).toEqual([]);
});

test("listeners on all interfaces are checked over loopback, and announced at the node's address", async () => {
  const agent = await startRegistry();
  const { port } = await startBackend();
  const self = new SelfRegistration(recordingLog().log);
  onTestFinished(() => self.stop());
  self.update({
    registry: agent.registry,
    consulBase: false,
    announce: { name: "edge", tags: [] },
    proxy: { address: "::", url: "http://[::]:80" },
    monitor: { address: "::", url: `http://[::]:${port}` },
  });
  await expect
    .poll(() => healthy(agent, "edge"))
    .toMatchObject([{ ID: `edge-${hostname()}-80`, Address: "", Port: 80 }]);
});

import { expect, onTestFinished, test } from "vitest";
import { createSimulatedConsul } from "../../../bench/registry/simulated-consul.js";
import { eachIndex } from "../../../bench/support/fleet.js";
import { startMeter } from "../../../bench/support/meter.js";
import { CONSUL_BIN, startConsul } from "../../support/consul.js";
import { ask, consulAt, startNamed } from "../../support/following.js";
import { startGateway } from "../../support/gateway.js";
import { metric } from "../../support/metrics.js";
import { listenForTest } from "../../support/ports.js";
import { startRegistryProxy } from "../../support/registry-proxy.js";

/** A real Consul if there is one, and else a simulated one. Each service has one instance, without a check. */
async function startCluster(nodes: number, services: number) {
  const consul = CONSUL_BIN ? await startConsul() : await listenForTest(createSimulatedConsul());
  onTestFinished(() => consul.stop());
  const url = `http://127.0.0.1:${consul.port}`;
  const write = async (action: string, n: number, body: object) => {
    const answer = await fetch(`${url}/v1/catalog/${action}`, {
      method: "PUT",
      body: JSON.stringify({ Node: `n${n % nodes}`, Address: "127.0.0.1", ...body }),
    });
    const text = await answer.text();
    if (!answer.ok) throw new Error(text);
  };
  const [old, moved] = await Promise.all([startNamed("old"), startNamed("moved")]);
  const register = (n: number, changed: object = {}) =>
    write("register", n, {
      Service: { ID: `s${n}`, Service: `s${n}`, Tags: ["gateway"], Port: old.port, ...changed },
    });
  await eachIndex(0, services, register);

  /** Registers an unrelated service ten times a second, until the test ends. */
  function keepBusy() {
    let turn = 0;
    const unrelated = () =>
      register(0, { ID: "job", Service: "job", Tags: [], Port: ++turn }).catch(() => {});
    const timer = setInterval(unrelated, 100);
    onTestFinished(() => clearInterval(timer));
    return () => turn;
  }
  const deregister = (n: number) => write("deregister", n, { ServiceID: `s${n}` });
  return { url, port: consul.port, moved, register, deregister, keepBusy };
}

test("among 500 nodes and 600 services that never rest, changes that no list shows are followed", async () => {
  const cluster = await startCluster(500, 600);
  const { register, deregister, moved } = cluster;
  const numbers = [1, 70, 150, 230, 310, 390, 470, 550, 599];
  // A second instance outside the zone keeps the list of services as it is, and gets the traffic afterwards.
  for (const n of numbers) {
    await register(n, { Meta: { zone: "a" } });
    await register(n, { ID: `spare${n}`, Port: moved.port });
  }
  const meter = await startMeter(cluster.port);
  const gateway = await startGateway({ ...consulAt(meter), discovery: {}, zone: "a" });
  const answers = () => Promise.all(numbers.map((n) => ask(`${gateway.url}/s${n}`)));
  await expect.poll(answers, { timeout: 40_000 }).toEqual(numbers.map(() => "old"));
  await expect.poll(cluster.keepBusy()).toBeGreaterThan(30);

  const changes = [
    (n: number) => register(n, { Meta: { zone: "a" }, Port: moved.port }),
    (n: number) => register(n, { Meta: { zone: "a" }, Tags: [] }),
    deregister,
  ];
  await Promise.all(numbers.map((n, turn) => changes[turn % changes.length]?.(n)));
  await expect.poll(answers).toEqual(numbers.map(() => "moved"));
  expect(meter.peak).toBeLessThanOrEqual(32);
}, 120_000);

test("a service with traffic gets a blocking query, and the others are polled from the agent's cache", async () => {
  const cluster = await startCluster(50, 50);
  const proxy = await startRegistryProxy(cluster.url);
  const gateway = await startGateway({ ...consulAt(proxy), discovery: {} });
  cluster.keepBusy();
  const askedWith = (param: string) =>
    new Set(
      proxy.queries
        .filter(({ params }) => params.has(param))
        .flatMap(({ target }) => /^\/v1\/health\/service\/(\w+)/.exec(target)?.[1] ?? []),
    );
  await expect.poll(() => ask(`${gateway.url}/s7`)).toBe("old");
  await expect.poll(() => askedWith("index")).toEqual(new Set(["s7"]));
  await expect.poll(() => askedWith("cached").size).toBeGreaterThanOrEqual(49);
  await cluster.register(30, { Port: cluster.moved.port });
  // The admin port is asked, since a request would give the service traffic.
  await expect
    .poll(() => ask(`${gateway.adminUrl}/explain?url=/s30`))
    .toContain(`127.0.0.1:${cluster.moved.port}`);
}, 60_000);

test("the data's age counts while a change may be unseen, and is 0 again once all is confirmed", async () => {
  const cluster = await startCluster(50, 50);
  const proxy = await startRegistryProxy(cluster.url);
  const gateway = await startGateway({ ...consulAt(proxy), discovery: {} });
  const age = async () => metric(gateway, "registry_data_age_seconds");
  await expect.poll(() => ask(`${gateway.url}/s49`)).toBe("old");
  await expect.poll(age).toBe(0);
  const held: (() => void)[] = [];
  proxy.script(/^\/v1\/(health\/service|catalog\/node)\//, (_request, _response, pass) => held.push(pass));
  await cluster.register(3, { Port: cluster.moved.port });
  await expect.poll(age, { timeout: 6000 }).toBeGreaterThan(1);
  proxy.heal();
  for (const pass of held) pass();
  await expect.poll(age).toBe(0);
  expect(await ask(`${gateway.url}/s3`)).toBe("moved");
}, 60_000);

test.each([12, 50])(
  "consul.max_connections caps the connections for %i services with traffic",
  async (count) => {
    const cluster = await startCluster(50, count);
    const meter = await startMeter(cluster.port);
    const gateway = await startGateway({
      consul: { ...consulAt(meter).consul, max_connections: 8 },
      discovery: {},
    });
    const answers = async () => {
      const each = Array.from({ length: count }, (_, n) => ask(`${gateway.url}/s${n}`));
      return new Set(await Promise.all(each));
    };
    await expect.poll(answers).toEqual(new Set(["old"]));
    cluster.keepBusy();
    await eachIndex(0, count, (n: number) => cluster.register(n, { Port: cluster.moved.port }));
    await expect.poll(answers).toEqual(new Set(["moved"]));
    expect(meter.peak).toBeLessThanOrEqual(8);
  },
  60_000,
);

import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import type { TLSSocket } from "node:tls";
import { describe, expect, test } from "vitest";
import { createAuthority } from "../../support/certificates.js";
import { ask, consulAt, followRegistry, healthEntry, startNamed, tally } from "../../support/following.js";
import { pathApplication, startGateway, type TestGateway } from "../../support/gateway.js";
import { metric } from "../../support/metrics.js";
import { listenForTest } from "../../support/ports.js";
import { startRegistry } from "../../support/registry.js";
import { answerAsConsul, type Script, startRegistryProxy } from "../../support/registry-proxy.js";

const Tags = ["gateway"];
const toService = (service: string, more: object = {}) => ({
  routing: { path: `/${service}` },
  backend: { service, ...more },
});

const PROBLEMS = 'config_problems{kind="registry"}';

/** A registry behind a proxy. `point` leads the service `web` and the application `/kv` to a backend. */
async function startWorld() {
  const [registry, a, b] = await Promise.all([startRegistry(), startNamed("a"), startNamed("b")]);
  const consul = await startRegistryProxy(registry.url);
  const point = async ({ url, port }: { url: string; port: number }) => {
    await registry.put("gw/applications/kv", pathApplication("/kv", url));
    await registry.register({ Name: "web", Tags, Port: port });
  };
  await point(a);
  return { registry, consul, b, point };
}

const served = ({ url }: TestGateway) => Promise.all([ask(`${url}/kv`), ask(`${url}/web`)]);

describe("a datacenter that fails ranks behind those that answer", () => {
  async function startDatacenters() {
    const [registry, dc2, dc3] = await Promise.all([startRegistry(), startNamed("dc2"), startNamed("dc3")]);
    const consul = await startRegistryProxy(registry.url);
    const answering =
      ({ port }: { port: number }): Script =>
      ({ url }, response) => {
        // A blocking query waits, since nothing changes.
        if (!url?.includes("index=")) answerAsConsul(response, [healthEntry({ Port: port })]);
      };
    consul.script(/dc=dc2/, answering(dc2));
    consul.script(/dc=dc3/, answering(dc3));
    const applications = { web: toService("web", { datacenters: ["dc2", "dc3"] }) };
    const gateway = await startGateway({ ...consulAt(consul), applications });
    const inUse = () => ask(`${gateway.url}/web`);
    await expect.poll(inUse).toBe("dc2");
    return { consul, gateway, applications, inUse, mendDc2: () => consul.script(/dc=dc2/, answering(dc2)) };
  }
  const noPath: Script = (_request, response) => response.writeHead(500).end("No path to datacenter");

  test("until it answers again, and explain says so", async () => {
    const { consul, gateway, inUse, mendDc2 } = await startDatacenters();
    consul.script(/dc=dc2/, noPath);
    await expect.poll(inUse).toBe("dc3");
    expect(await (await fetch(`${gateway.adminUrl}/explain?url=/web`)).json()).toMatchObject({
      instances: [
        { datacenter: "dc2", state: "standby", reason: "its datacenter does not answer" },
        { datacenter: "dc3", state: "in" },
      ],
    });
    expect(await metric(gateway, "registry_up")).toBe(1);
    mendDc2();
    await expect.poll(inUse).toBe("dc2");
  });

  test("if it hangs, and through a change of the token", async () => {
    const { consul, gateway, applications, inUse, mendDc2 } = await startDatacenters();
    consul.script(/dc=dc2/, () => {});
    await expect.poll(inUse).toBe("dc3");
    await gateway.reload({ consul: { ...consulAt(consul).consul, token: "new" }, applications });
    expect(await tally(`${gateway.url}/web`)).toEqual({ dc3: 12 });
    mendDc2();
    await expect.poll(inUse).toBe("dc2");
  }, 60_000);

  test("but is still used if no other has an instance", async () => {
    const { consul, gateway, inUse } = await startDatacenters();
    consul.script(/dc=dc2/, noPath);
    await expect.poll(inUse).toBe("dc3");
    consul.script(/dc=dc3/, (_request, response) => answerAsConsul(response, [], 2));
    await expect.poll(inUse).toBe("dc2");
    expect(await metric(gateway, PROBLEMS)).toBe(1);
  });
});

describe("blocking queries that will never be answered", () => {
  /** Starts a gateway whose blocking queries hang. Those that it sends later work. */
  async function startStuck(indexShift: bigint) {
    const world = await startWorld();
    const { consul } = world;
    consul.shiftIndex(indexShift);
    consul.script(/[?&]index=/, () => {});
    const gateway = await followRegistry(consul, { discovery: {} });
    await expect.poll(() => served(gateway)).toEqual(["a", "a"]);
    await expect.poll(() => consul.queries.filter(({ params }) => params.has("index"))).toHaveLength(3);
    consul.heal();
    return { ...world, gateway };
  }

  test.each([
    ["a snapshot with a lower index was restored", 1000n],
    ["they wait on a leader that froze, and another has taken over", 0n],
  ])("are given up when %s", async (_title, indexShift) => {
    const { consul, gateway, point, b } = await startStuck(indexShift);
    consul.shiftIndex(0n);
    await point(b);
    await expect.poll(() => served(gateway)).toEqual(["b", "b"]);
  });

  test("are given up when a change and the restore that undid it came between two probes", async () => {
    const { consul, b } = await startWorld();
    // The change is all that a blocking query ever reports. The registry behind it is the restored one.
    consul.script("/v1/health/service/web?index=", (_request, response) => {
      answerAsConsul(response, [healthEntry({ Port: b.port })], 1000);
      consul.script("/v1/health/service/web?index=", () => {});
    });
    const gateway = await startGateway({ ...consulAt(consul), applications: { web: toService("web") } });
    await expect.poll(() => consul.queries.some(({ params }) => params.get("index") === "1000")).toBe(true);
    await expect.poll(() => ask(`${gateway.url}/web`)).toBe("a");
  });

  test("do not hide that the agent froze", async () => {
    const { consul, gateway, point, b } = await startStuck(0n);
    consul.hang();
    await expect.poll(() => metric(gateway, "registry_up")).toBe(0);
    expect(await metric(gateway, "registry_data_age_seconds")).toBeGreaterThanOrEqual(4);
    await point(b);
    consul.heal();
    await expect.poll(() => served(gateway)).toEqual(["b", "b"]);
    await expect.poll(() => metric(gateway, "registry_up")).toBe(1);
    await expect.poll(() => metric(gateway, "registry_data_age_seconds")).toBe(0);
  }, 60_000);
});

test("without a leader, a gateway with nothing on disk serves what a server still knows", async () => {
  const { consul, point, b } = await startWorld();
  consul.script(/^\/v1\/(kv|health|catalog)\//, ({ url = "" }, response, pass) => {
    if (/[?&]stale\b/.test(url)) pass();
    else response.writeHead(500).end("No cluster leader");
  });
  consul.rewriteHeaders((headers) =>
    Object.assign(headers, { "x-consul-knownleader": "false", "x-consul-lastcontact": "90000" }),
  );
  const gateway = await followRegistry(consul, { discovery: {} });
  await expect.poll(() => served(gateway)).toEqual(["a", "a"]);
  expect(await metric(gateway, "registry_up")).toBe(0);
  expect(await metric(gateway, "registry_data_age_seconds")).toBeGreaterThanOrEqual(90);
  consul.heal();
  await point(b);
  await expect.poll(() => served(gateway)).toEqual(["b", "b"]);
  await expect.poll(() => metric(gateway, "registry_up")).toBe(1);
});

test("an instance on a Unix socket is left out and reported, and one with Ports gets its default port", async () => {
  const [registry, named] = await Promise.all([startRegistry(), startNamed("named")]);
  const consul = await startRegistryProxy(registry.url);
  // Were the instance routed to port 80, it would show in `explain`; no request is sent to it.
  const socket = healthEntry({ ID: "s1", SocketPath: "/run/web.sock", Port: 0 });
  const Ports = [
    { Name: "metrics", Port: consul.port },
    { Name: "http", Port: named.port, Default: true },
  ];
  consul.script("/v1/health/service/socket", (_request, response) => answerAsConsul(response, [socket]));
  consul.script("/v1/health/service/ports", (_request, response) =>
    answerAsConsul(response, [healthEntry({ Ports })]),
  );
  const applications = { socket: toService("socket"), ports: toService("ports") };
  const gateway = await startGateway({ ...consulAt(consul), applications });
  await gateway.waitForOutput(/warn the instance "s1" .* gets no traffic: it listens on a Unix socket/);
  expect(await metric(gateway, 'registry_instances{application="socket",state="healthy"}')).toBe(0);
  await expect.poll(() => ask(`${gateway.url}/ports`)).toBe("named");
});

describe("no false alarm", () => {
  /** ACLs deny by default, and `allowed` tells whether the token may read what it asks about. */
  async function startUnderAcls(allowed: boolean) {
    const world = await startWorld();
    const { consul } = world;
    consul.rewriteHeaders((headers) => Object.assign(headers, { "x-consul-default-acl-policy": "deny" }));
    consul.script("/v1/internal/acl/authorize", (_request, response) =>
      answerAsConsul(response, [{ Allow: allowed }]),
    );
    const gateway = await followRegistry(consul, { applications: { web: toService("web") } });
    await expect.poll(() => served(gateway)).toEqual(["a", "a"]);
    await world.registry.registry.deregister("web");
    await world.registry.registry.deleteKey("gw/applications/kv");
    await expect.poll(() => served(gateway)).toEqual([404, 503]);
    return { ...world, gateway };
  }

  test("for a service or a KV prefix that is empty under ACLs", async () => {
    const { consul, gateway, point, b } = await startUnderAcls(true);
    await expect.poll(() => consul.queries.filter(({ method }) => method === "POST")).toHaveLength(2);
    await point(b);
    await expect.poll(() => served(gateway)).toEqual(["b", "b"]);
    expect(await metric(gateway, PROBLEMS)).toBe(0);
    expect(gateway.output()).not.toContain("ACLs");
  });

  test("once ACLs hide nothing any more", async () => {
    const { gateway, point, b } = await startUnderAcls(false);
    await expect.poll(() => metric(gateway, PROBLEMS)).toBe(2);
    await point(b);
    await expect.poll(() => metric(gateway, PROBLEMS)).toBe(0);
  });

  test("for a tagged service whose name no path can hold", async () => {
    const { registry, consul } = await startWorld();
    await registry.register({ Name: "x//y", ID: "xy", Tags, Port: 1 });
    const gateway = await followRegistry(consul, { discovery: {} });
    await gateway.waitForOutput(/warn the service "x\/\/y" gets no traffic/);
    await expect.poll(() => served(gateway)).toEqual(["a", "a"]);
    expect([await metric(gateway, "registry_up"), await metric(gateway, PROBLEMS)]).toEqual([1, 0]);
  });
});

test("with a new token the gateway registers in place, and never leaves the catalog", async () => {
  const { consul } = await startWorld();
  const configWith = (token: string) => ({
    consul: { ...consulAt(consul).consul, token },
    announce: { name: "edge" },
  });
  const writes = () =>
    consul.queries
      .filter(({ target }) => target.startsWith("/v1/agent/service/"))
      .map(({ target, headers }) => `${/\w*register/.exec(target)} ${headers["x-consul-token"]}`);
  const gateway = await startGateway(configWith("old"));
  await expect.poll(writes).toEqual(["register old"]);
  await gateway.reload(configWith("new"));
  await expect.poll(writes).toContain("register new");
  expect(await gateway.stop()).toBe(0);
  expect(writes()).toEqual(["register old", "register new", "deregister new"]);
});

test("SIGHUP rereads a client certificate that was renewed in place, and keeps the last good one", async () => {
  const authority = await createAuthority();
  const [own, first, renewed] = await Promise.all([
    authority.issue(["127.0.0.1"]),
    authority.issue(["first"]),
    authority.issue(["renewed"]),
  ]);
  const clients: unknown[] = [];
  const tls = { cert: own.cert, key: own.key, ca: authority.ca, requestCert: true };
  const agent = await listenForTest(
    createServer(tls, ({ socket }, response) => {
      clients.push((socket as TLSSocket).getPeerCertificate().subject.CN);
      answerAsConsul(response, []);
    }),
  );
  const files = { ca_file: authority.caFile, cert_file: first.certFile, key_file: first.keyFile };
  const gateway = await startGateway({
    consul: { ...consulAt(agent).consul, scheme: "https", ...files },
    applications: { web: toService("web") },
  });
  await expect.poll(() => clients.at(-1)).toBe("first");

  writeFileSync(first.certFile, renewed.cert);
  gateway.process.kill("SIGHUP");
  await gateway.waitForOutput(/error cannot use the certificate .* for Consul/);
  clients.length = 0;
  await expect.poll(() => clients.at(-1)).toBe("first");

  writeFileSync(first.keyFile, renewed.key);
  gateway.process.kill("SIGHUP");
  await expect.poll(() => clients.slice(-3)).toEqual(["renewed", "renewed", "renewed"]);
});

import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer as createH2Server } from "node:http2";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { createAuthority } from "../support/certificates.js";
import { runCommand, startGateway, writeConfig } from "../support/gateway.js";
import { getOnce, startLoad } from "../support/load.js";
import { startMesh, TRUST_DOMAIN, uriOf } from "../support/mesh.js";
import { metric } from "../support/metrics.js";
import { listenForTest } from "../support/ports.js";
import { dial, exchange, greeter, startTcpBackend, startTcpGateway } from "../support/tcp.js";

const meshed = (service: string, more = {}, path = `/${service}`) => ({
  routing: { path },
  backend: { service, connect: true, ...more },
});
const named = async (name: string) => (await startBackend((_request, response) => response.end(name))).port;
const h2Backend = async () =>
  (await listenForTest(createH2Server((_request, response) => response.end("h2")))).port;
const getter = (url: string) => (path: string) => getOnce(url + path);

test("requests, HTTP/2, WebSockets, health checks and TCP go by mutual TLS, and the key is shown nowhere", async () => {
  const mesh = await startMesh();
  const paths: unknown[] = [];
  const web = await startBackend((request, response) =>
    response.end(String(paths.push(request.url) && "web")),
  );
  web.server.on("upgrade", (_request, socket) => {
    socket.write("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
    socket.on("error", () => {}).pipe(socket);
  });
  const sidecar = await mesh.startSidecar(uriOf("web"), web.port);
  const db = await startTcpBackend(greeter("db"));
  mesh.register(
    { service: "web", sidecar },
    { service: "rpc", sidecar: await mesh.startSidecar(uriOf("rpc"), await h2Backend()) },
    { service: "own", native: true, port: (await mesh.startSidecar(uriOf("own"), await named("own"))).port },
    { service: "db", sidecar: await mesh.startSidecar(uriOf("db"), db.port) },
    { service: "far", dc: "dc2", sidecar: await mesh.startSidecar(uriOf("far", "dc2"), await named("far")) },
  );
  const gateway = await startTcpGateway(
    {
      consul: { ...mesh.consul, connect_service: "edge" },
      defaults: { backend: { scheme: "https" } },
      applications: {
        web: meshed("web", { health_check: { path: "/health" } }),
        rpc: meshed("rpc", { protocol: "h2" }),
        far: meshed("far", { datacenters: ["dc2"] }),
        split: {
          routing: { path: "/split" },
          split: [{ name: "a", weight: 1, backend: meshed("own").backend }],
        },
      },
      tcp: { db: { backend: { service: "db", connect: true } } },
    },
    { workers: 2 },
  );
  const get = getter(gateway.url);
  for (const [path, body] of Object.entries({ web: "web", rpc: "h2", far: "far", split: "own" })) {
    expect(await get(`/${path}`)).toEqual({ status: 200, body });
  }
  await expect.poll(() => paths).toContain("/health");
  expect(sidecar.clients[0]).toMatchObject({
    uri: `URI:${uriOf("edge")}`,
    sni: `web.default.dc1.internal.${TRUST_DOMAIN}`,
  });

  const socket = dial(gateway.port).socket;
  let heard = "";
  socket.on("data", (chunk) => (heard += chunk));
  socket.write("GET /web HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
  await expect.poll(() => heard).toMatch(/^HTTP\/1.1 101/);
  socket.write("frame");
  await expect.poll(() => heard).toMatch(/frame$/);

  const bulk = Array.from({ length: 200_000 }, (_, place) => place).join();
  expect((await exchange(gateway.portOf("db"), bulk)) === `db${bulk}`).toBe(true);
  const rude = dial(gateway.portOf("db"));
  await rude.heard("db");
  rude.socket.resetAndDestroy();
  await expect.poll(gateway.output).toContain("client_reset");
  expect(gateway.output()).not.toMatch(/ (warn|error) /);

  expect(await metric(gateway, "connect_certificate_expiry_timestamp_seconds")).toBeGreaterThan(
    Date.now() / 1000,
  );
  const explained = await runCommand([
    "explain",
    `-admin-port=${new URL(gateway.adminUrl).port}`,
    "http://a/web",
  ]);
  expect(explained.output).toContain(`https://127.0.0.1:${sidecar.port}`);
  await gateway.stop();
  const stored = readdirSync(join(gateway.dir, "data"), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1"));
  expect(stored.join()).toContain('"web"');
  const secret = (await mesh.leafOf("edge"))?.key.split("\n")[2] as string;
  expect([...stored, explained.output, gateway.output()].join()).not.toContain(secret);
});

test("a wrong identity, a foreign authority, an address that another service has, and a denial all fail closed", async () => {
  const mesh = await startMesh();
  let reached = 0;
  const { port } = await startBackend((_request, response) => response.end(String(++reached)));
  const foreign = await createAuthority();
  const wrong = {
    longer: await mesh.startSidecar(uriOf("longer-2"), port),
    elsewhere: await mesh.startSidecar(uriOf("elsewhere", "dc2"), port),
    both: await mesh.startSidecar([uriOf("both"), uriOf("other")], port),
    foreign: await mesh.startSidecar(uriOf("foreign"), port, foreign),
    cleartext: { port },
  };
  const web = await mesh.startSidecar(uriOf("web"), await named("web"));
  const rpc = await mesh.startSidecar(uriOf("rpc"), await h2Backend());
  const denied = await mesh.startSidecar(uriOf("denied"), port);
  const envoy = await mesh.startSidecar(uriOf("envoy"), port);
  denied.state.denies = "alert";
  envoy.state.denies = "hangup";
  const sidecars = { ...wrong, web, rpc, denied, envoy, gone: web, gone2: rpc };
  mesh.register(
    { service: "bare", port },
    ...Object.entries(sidecars).map(([service, sidecar]) => ({ service, sidecar })),
  );
  const h2 = { protocol: "h2" };
  const tcp = (service: string) => ({ backend: { service, connect: true } });
  const gateway = await startTcpGateway(
    {
      consul: mesh.consul,
      applications: {
        ...Object.fromEntries([...Object.keys(sidecars), "bare"].map((name) => [name, meshed(name)])),
        rpc: meshed("rpc", h2),
        gone2: meshed("gone2", h2),
        denied2: meshed("denied", h2, "/denied2"),
      },
      tcp: { longer: tcp("longer"), denied: tcp("denied"), envoy: tcp("envoy") },
    },
    { env: { NODE_EXTRA_CA_CERTS: foreign.caFile, SSL_CERT_FILE: foreign.caFile } },
  );
  const get = getter(gateway.url);
  const logged = (text: string | RegExp) => expect.poll(gateway.output).toMatch(text);
  // These leave open connections to the addresses that "gone" and "gone2" have too.
  expect([await get("/web"), await get("/rpc")]).toMatchObject([{ body: "web" }, { body: "h2" }]);
  for (const name of [...Object.keys(wrong), "gone", "gone2", "bare"])
    expect((await get(`/${name}`)).status, name).toBe(503);
  await logged(`has the identity ${uriOf("web")}, and not ${uriOf("gone")}`);

  for (const name of ["denied", "denied2"]) {
    const answer = await fetch(`${gateway.url}/${name}`, { method: "POST", body: "x" });
    expect([answer.status, await answer.text()]).toEqual([
      503,
      expect.stringContaining("the service mesh denies"),
    ]);
    await logged(
      new RegExp(`application "${name}": .*an intention denies "servicegateway" access to "denied"`),
    );
  }
  expect((await get("/envoy")).status).toBe(502);
  await logged(/application "envoy": .*either an intention denies/);
  for (const name of ["longer", "denied", "envoy"]) {
    const client = dial(gateway.portOf(name));
    client.socket.write("GET / HTTP/1.0\r\n\r\n");
    expect(await client.closed).toBe("");
    await logged(
      new RegExp(`TCP route "${name}": .*${name === "longer" ? "has the identity" : "an intention denies"}`),
    );
  }
  expect(reached).toBe(0);
  expect(web.clients.some(({ resumed }) => resumed)).toBe(false);
});

test("no request fails through a change of authority, an outage or a bad answer", async () => {
  const mesh = await startMesh();
  const web = await mesh.startSidecar(uriOf("web"), await named("web"));
  const rpc = await mesh.startSidecar(uriOf("rpc"), await h2Backend());
  mesh.register({ service: "web", sidecar: web }, { service: "rpc", sidecar: rpc });
  const applications = {
    web: meshed("web", { retries: 0 }),
    rpc: meshed("rpc", { protocol: "h2", retries: 0 }),
  };
  const gateway = await startGateway({ consul: mesh.consul, applications }, { workers: 2, args: ["-debug"] });
  const loads = [startLoad(`${gateway.url}/web`), startLoad(`${gateway.url}/rpc`)];
  const served = async () => {
    const before = loads.map((load) => load.answered());
    await expect
      .poll(() => loads.every((load, place) => load.answered() > Number(before[place]) + 20))
      .toBe(true);
  };
  await served();
  await mesh.rotate();
  for (const { clients } of [web, rpc]) await expect.poll(() => clients.at(-1)?.issuer).toBe(mesh.issuer());
  await served();
  await mesh.dropOldRoots();
  await gateway.waitForOutput(/roots: 2[\s\S]*roots: 1/);
  await served();

  mesh.agent.script("/v1/agent/connect/ca/roots", (_request, response) =>
    response
      .writeHead(200, { "x-consul-index": "99" })
      .end(JSON.stringify({ TrustDomain: TRUST_DOMAIN, Roots: [] })),
  );
  mesh.agent.cut();
  await gateway.waitForOutput(/has no certificate authority yet/);
  mesh.agent.fail();
  await gateway.waitForOutput(/cannot read the Connect certificate of "servicegateway": .*No cluster leader/);
  await served();
  for (const load of loads) expect(await load.stop()).toEqual([]);
  expect(gateway.output().match(/applications in force/g)).toHaveLength(1);
});

test("it asks for nothing until a route needs the mesh, and answers 503 until it has a certificate", async () => {
  const mesh = await startMesh();
  const plain = await startBackend((_request, response) => response.end("plain"));
  const sidecar = await mesh.startSidecar(uriOf("web"), await named("mesh"));
  mesh.register({ service: "web", port: plain.port, sidecar });
  const site = (connect: boolean) => ({
    consul: { ...mesh.consul, max_connections: 8 },
    applications: { web: meshed("web", { connect }) },
  });
  const gateway = await startGateway(site(false));
  const get = getter(gateway.url);
  expect((await get("/web")).body).toBe("plain");
  expect(mesh.agent.queries.filter(({ target }) => target.includes("connect"))).toEqual([]);

  mesh.agent.script("/v1/agent/connect/ca/leaf/", (_request, response) =>
    response.writeHead(403).end("Permission denied"),
  );
  await gateway.reload(site(true));
  expect((await get("/web")).status).toBe(503);
  await gateway.waitForOutput(/needs service:write on "servicegateway"/);
  await gateway.waitForOutput(/no certificate for Consul Connect/);
  mesh.heal();
  await expect.poll(() => get("/web")).toEqual({ status: 200, body: "mesh" });
  // So few connections leave the services to polling.
  mesh.register({ service: "web", port: plain.port, sidecar: { ...sidecar, status: "critical" } });
  await expect.poll(async () => (await get("/web")).status).toBe(503);
  expect(mesh.agent.counts.peak).toBeLessThanOrEqual(8);

  await gateway.reload(site(false));
  expect((await get("/web")).body).toBe("plain");
  expect(await metric(gateway, "connect_certificate_expiry_timestamp_seconds")).toBeNaN();
});

test("discovered routes, IDs, tags and zones lead to the right sidecars, among many services", async () => {
  const mesh = await startMesh();
  const instance = async (id: string, zone: string, tags: string[], own?: string[]) => ({
    service: "web",
    id,
    tags: ["gateway", ...tags],
    meta: { zone },
    sidecar: { ...(await mesh.startSidecar(uriOf("web"), await named(id))), tags: own },
  });
  const near = await instance("web-1", "a", ["v1"], ["proxy"]);
  const far = await instance("web-2", "b", []);
  const others = Array.from({ length: 20 }, (_, n) => ({
    service: `s${n}`,
    tags: ["gateway"],
    sidecar: { port: 1 },
  }));
  mesh.register(near, far, ...others);
  const gateway = await startGateway({
    consul: mesh.consul,
    zone: "a",
    discovery: { defaults: { backend: { connect: true } } },
    applications: {
      v1: meshed("web", { tag: "v1" }, "/v1"),
      proxy: meshed("web", { tag: "proxy" }, "/proxy"),
    },
  });
  const get = getter(gateway.url);
  const bodies = (...paths: string[]) => Promise.all(paths.map(async (path) => (await get(path)).body));
  expect(await bodies("/web", "/web", "/web-1", "/v1", "/proxy")).toEqual(Array(5).fill("web-1"));
  expect(await bodies("/web-2")).toEqual(["web-2"]);
  for (const path of ["/web-sidecar-proxy", "/web-2-sidecar-proxy"])
    expect((await get(path)).status).toBe(404);

  mesh.register({ ...near, sidecar: { ...near.sidecar, status: "critical" } }, far, ...others);
  await expect.poll(() => bodies("/web")).toEqual(["web-2"]);
  const moved = await mesh.startSidecar(uriOf("web"), await named("moved"));
  mesh.register(
    { ...near, sidecar: { ...near.sidecar, status: "critical" } },
    { ...far, sidecar: moved },
    ...others,
  );
  await expect.poll(() => bodies("/web")).toEqual(["moved"]);
  expect(mesh.agent.counts.peak).toBeLessThanOrEqual(32);
});

test("routes from tags follow the instance's tags, and its sidecar's port", async () => {
  const mesh = await startMesh();
  const instance = async (service: string, id: string, tags: string[], standalone = false) => ({
    service,
    id,
    tags,
    sidecar: {
      ...(await mesh.startSidecar(uriOf(service), await named(id))),
      tags: ["traefik.enable=false"],
      standalone,
    },
  });
  const ours = ["gateway", "gateway.backend.connect=true", "gateway.routing.path=/ours"];
  const few = ["gateway", "gateway.backend.connect=true"];
  const traefik = [
    "enable=true",
    "consulcatalog.connect=true",
    "http.routers.shop.rule=PathPrefix(`/shop`)",
    "http.services.shop.loadbalancer.server.port=1",
    "http.services.shop.loadbalancer.server.scheme=https",
  ].map((tag) => `traefik.${tag}`);
  mesh.register(
    await instance("web", "stable", ours),
    await instance("web", "canary", ["gateway.canary_percent=25"]),
    await instance("shop", "shop-1", traefik, true),
    { ...(await instance("few", "few-1", few)), sparse: true },
    { ...(await instance("few", "few-2", few)), sparse: true },
  );
  const gateway = await startGateway({ consul: mesh.consul, discovery: { gateway_tags: true, traefik: {} } });
  const get = getter(gateway.url);
  const bodies: string[] = [];
  for (let sent = 0; sent < 40; sent++) bodies.push((await get("/ours")).body);
  const count = (id: string) => bodies.filter((body) => body === id).length;
  expect([count("stable"), count("canary")]).toEqual([30, 10]);
  expect((await get("/shop")).body).toBe("shop-1");
  expect([(await get("/few-1")).body, (await get("/few-2")).body]).toEqual(["few-1", "few-2"]);
});

test("Traefik's routers and guards on a sidecar count in place of its service's tags", async () => {
  const mesh = await startMesh();
  const { port } = await mesh.startSidecar(uriOf("web"), await named("web"));
  const tags = ["traefik.enable=true", "traefik.consulcatalog.connect=true"];
  const routed = [...tags, "traefik.http.routers.web.rule=PathPrefix(`/web`)"];
  const guarded = [
    ...routed,
    "traefik.http.routers.web.middlewares=office",
    "traefik.http.middlewares.office.ipallowlist.sourcerange=10.0.0.0/8",
  ];
  const others = [
    ...["web-2", "web-3"].map((id) => ({ service: "web", id, tags })),
    {
      service: "plain",
      port: await named("plain"),
      tags: ["traefik.enable=true", "traefik.consulcatalog.connect=false"],
    },
  ];
  const register = (own: string[]) =>
    mesh.register({ service: "web", tags, sidecar: { port, tags: own } }, ...others);
  register(guarded);
  const config = { consul: mesh.consul, discovery: { traefik: {} } };
  const gateway = await startGateway(config);
  const get = (path: string, host = "example.com") => getOnce(gateway.url + path, { headers: { host } });
  expect([(await get("/web")).status, (await get("/", "web")).status]).toEqual([403, 404]);
  expect((await runCommand(["check", "-tags", writeConfig(config)])).output).toContain("PathPrefix(`/web`)");
  register(routed);
  await expect.poll(() => get("/web")).toEqual({ status: 200, body: "web" });

  const defaults = { backend: { connect: true } };
  await gateway.reload({ ...config, discovery: { traefik: {}, defaults, allow_open: true } });
  expect([(await get("/web")).body, (await get("/", "plain")).body]).toEqual(["web", "plain"]);
});

test("after a start in an outage, a route from a sidecar's tags answers 503 and leaves nothing to another", async () => {
  const mesh = await startMesh();
  const { port } = await mesh.startSidecar(uriOf("web"), await named("web"));
  const tags = ["traefik.enable=true", "traefik.consulcatalog.connect=true"];
  const routed = [...tags, "traefik.http.routers.web.rule=PathPrefix(`/web`)"];
  mesh.register(
    { service: "web", tags, sidecar: { port, tags: routed } },
    {
      service: "rest",
      port: await named("rest"),
      tags: ["traefik.enable=true", "traefik.http.routers.rest.rule=PathPrefix(`/`)"],
    },
  );
  const config = { consul: mesh.consul, discovery: { traefik: {} } };
  const dataDir = join(dirname(writeConfig(config)), "data");
  const first = await startGateway(config, { args: ["-data-dir", dataDir] });
  expect(await getOnce(`${first.url}/web`)).toEqual({ status: 200, body: "web" });
  await first.stop();
  const file = join(dataDir, "last-good", String(readdirSync(join(dataDir, "last-good"))[0]));
  const stored = readFileSync(file, "utf8");
  expect(stored).not.toMatch(/BEGIN|PRIVATE/);

  mesh.agent.fail();
  const second = await startGateway(config, { args: ["-data-dir", dataDir] });
  const get = getter(second.url);
  expect([(await get("/web")).status, (await get("/")).body]).toEqual([503, "rest"]);
  await second.stop();

  // Earlier versions stored no sidecars.
  writeFileSync(file, JSON.stringify({ ...JSON.parse(stored), sidecars: undefined }));
  const third = await startGateway(config, { args: ["-data-dir", dataDir] });
  expect((await getOnce(third.url)).body).toBe("rest");
  await third.stop();

  writeFileSync(file, stored);
  const last = await startGateway(config, { args: ["-data-dir", dataDir] });
  mesh.heal();
  await expect.poll(() => getOnce(`${last.url}/web`)).toEqual({ status: 200, body: "web" });
});

test("check names the keys that contradict it, and the embedded registry", async () => {
  const check = (config: object) => runCommand(["check", writeConfig(config)]);
  const bad = await check({
    applications: { a: meshed("a", { url: "http://a.example.com" }), b: meshed("b", { scheme: "http" }) },
    discovery: { defaults: { backend: { connect: true, tls: { server_name: "example.com" } } } },
  });
  expect(bad.status).toBe(1);
  expect(bad.output).toContain('a.backend.connect: needs "service"');
  expect(bad.output).toContain('b.backend.scheme: excludes "connect"');
  expect(bad.output).toContain('discovery.defaults.backend.tls: excludes "connect"');

  const embedded = await check({
    registry: {},
    defaults: { backend: { connect: true } },
    applications: {
      a: { routing: { path: "/a" }, backend: { service: "a" } },
      b: { routing: { path: "/b" }, backend: { url: "http://b.example.com" } },
    },
    listeners: { db: { port: 5432, protocol: "tcp" } },
    tcp: { db: { listener: "db", backend: { service: "db", connect: true } } },
  });
  expect(embedded.status).toBe(0);
  expect(embedded.output.match(/backend\.connect.*has no mesh/g)).toHaveLength(2);

  const registry = { address: "127.0.0.1:0", dns_address: "127.0.0.1:0" };
  const gateway = await startGateway({ registry, applications: { a: meshed("a") } }, { args: ["-dev"] });
  await gateway.waitForOutput(/"a" gets no traffic: the embedded registry has no mesh/);
  expect((await getOnce(`${gateway.url}/a`)).status).toBe(503);
});

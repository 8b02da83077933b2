import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { createServer as createHttpsServer } from "node:https";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { connect } from "node:tls";
import { expect, it } from "vitest";
import { formatProblem } from "../../src/config/load.js";
import { loadReviewed } from "../../src/sources/file/load.js";
import { startBackend } from "../support/backend.js";
import { createAuthority } from "../support/certificates.js";
import { tempDir, writeConfig } from "../support/gateway.js";
import { describeWithPebble, startPebble } from "../support/pebble.js";
import { freePort, listenForTest } from "../support/ports.js";
import { serialOf, sharedSerial, tlsWith } from "../support/sites/acme.js";
import { startTagSite } from "../support/tags.js";
import { exchange, greeter, startTcpBackend, talk } from "../support/tcp.js";
import { filesOf, tlsPorts } from "../support/tls.js";

const ON = "traefik.enable=true";
const at = (name, more = {}) => ({ host: `${name}.example.com`, ...more });
const router = (name, ...fields) => fields.map((field) => `traefik.http.routers.${name}.${field}`);
const balancer = (name, ...fields) =>
  fields.map((field) => `traefik.http.services.${name}.loadbalancer.${field}`);
const hosted = (name, ...fields) => [ON, ...router(name, `rule=Host(\`${name}.example.com\`)`, ...fields)];

async function tally(site, count, asked) {
  const counts = {};
  for (let sent = 0; sent < count; sent++) {
    const who = await site.who("/", asked);
    counts[who] = (counts[who] ?? 0) + 1;
  }
  return counts;
}

it("orders routers by priority, and refuses only the bad ones", async () => {
  const site = await startTagSite({ discovery: { traefik: true } });
  const under = (name, prefix, ...fields) => [
    ON,
    ...router(name, `rule=Host(\`shop.example.com\`) && PathPrefix(\`${prefix}\`)`, ...fields),
  ];
  await site.register("shop", hosted("shop"));
  await site.register("api", under("api", "/api"));
  await site.register("low", under("low", "/low", "priority=-1"));
  await site.register("top", under("top", "/api/t", "priority=9223372036854774807"));
  await site.register("next", under("next", "/api/top", "priority=9223372036854774806"));
  await site.register("typo", under("typo", "/admin", "midlewares=auth"));
  await site.register("secure", under("secure", "/", "entrypoints=websecure", "tls=true"));
  await site.register("noop", under("noop", "/tea", "service=noop@internal"));
  await site.register("dashboard", under("dashboard", "/dash", "service=api@internal"));
  await site.register("by_name", [ON]);
  await site.until("by_name-1", "/", { host: "by-name" });
  const expected = {
    "/apiary": "api-1",
    "/low": "shop-1",
    "/api/top": "top-1",
    "/admin": 503,
    "/tea": 418,
    "/dash": "shop-1",
  };
  for (const [path, who] of Object.entries(expected)) await site.until(who, path, at("shop"));
  expect((await site.ask("/api/x", at("shop"))).echo).toMatchObject({
    url: "/api/x",
    headers: { host: "shop.example.com" },
  });
  await site.gateway.waitForOutput(/service "typo", tag traefik\.http\.routers\.typo\.midlewares/);
});

it("balances by the ports, weights, cookies and checks of the tags", async () => {
  const site = await startTagSite({ discovery: { traefik: true, gateway_tags: true } });
  const other = await site.register("other", []);
  await site.register("port", [
    ...hosted("port"),
    ...balancer("p", `server.port=${other.port}`, "passhostheader=false"),
  ]);
  await site.until("other-1", "/", at("port"));
  expect((await site.ask("/", at("port"))).echo?.headers.host).toBe(`127.0.0.1:${other.port}`);

  const weighted = (weight) => [...hosted("w"), ...balancer("w", "strategy=wrr", `server.weight=${weight}`)];
  await site.register("w", weighted(0), { ID: "w-0" });
  await site.register("w", weighted(3), { ID: "w-3" });
  await site.register("w", weighted(1), { Weights: { Passing: 50, Warning: 1 } });
  await site.until("w-1", "/", at("w"));
  expect(await tally(site, 20, at("w"))).toEqual({ "w-3": 15, "w-1": 5 });
  await site.register("w", ["gateway.canary_percent=100"], { ID: "w-canary" });
  await site.until("w-canary", "/", at("w"));

  await site.register("blue", hosted("blue"));
  await site.register("blue", [...hosted("green"), "traefik.consulcatalog.canary=true"], { ID: "blue-2" });
  await site.until("blue-2", "/", at("green"));
  expect([await tally(site, 4, at("blue")), await tally(site, 4, at("green"))]).toEqual([
    { "blue-1": 4 },
    { "blue-2": 4 },
  ]);

  const cookie = [
    "name=k",
    "secure=true",
    "sameSite=none",
    "httpOnly=false",
    "maxAge=60",
    "path=/a",
    "domain=example.com",
  ];
  await site.register("k", [
    ...hosted("k"),
    ...balancer("k", ...cookie.map((field) => `sticky.cookie.${field}`)),
  ]);
  await site.until("k-1", "/", at("k"));
  expect((await site.ask("/", at("k"))).headers["set-cookie"]).toEqual([
    expect.stringMatching(/^k=[^;]+; Path=\/a; Max-Age=60; Domain=example.com; SameSite=None; Secure$/),
  ]);

  let status = 200;
  const seen = new Set();
  const checked = await startBackend(({ method, url, headers }, response) => {
    seen.add(`${method} ${url} ${headers.host} ${headers["x-probe"]}`);
    response.writeHead(status).end();
  });
  const check = [
    "path=/up",
    "interval=100ms",
    "status=401",
    "method=HEAD",
    "hostname=in.example.com",
    "headers.X-Probe=1",
  ];
  const fields = [...check, `port=${checked.port}`].map((field) => `healthcheck.${field}`);
  await site.register("h", [...hosted("h"), ...balancer("h", ...fields)]);
  await site.until(503, "/", at("h"));
  status = 401;
  await site.until("h-1", "/", at("h"));
  expect([...seen]).toEqual(["HEAD /up in.example.com 1"]);
});

it("follows the dynamic file, keeps the last good one, and serves TCP routers", async () => {
  const authority = await createAuthority();
  const pair = await authority.issue(["db.example.com"]);
  const folder = tempDir();
  const put = (name, text) => renameSync(writeConfig(text, join(tempDir(), name)), join(folder, name));
  const withPrefix = (prefix) => `[http.middlewares.pre.addPrefix]\nprefix = "${prefix}"\n`;
  put("middlewares.toml", withPrefix("/one"));
  const port = await freePort();
  const site = await startTagSite({
    discovery: { traefik: { file: folder } },
    listeners: { db: { port, protocol: "tcp" } },
    tls: { port: 0, certificates: [filesOf(pair)] },
  });
  await site.register("a", hosted("a", "middlewares=pre@file"));
  const pathSeen = async () => (await site.ask("/x", at("a"))).echo?.url;
  await expect.poll(pathSeen).toBe("/one/x");
  put("middlewares.toml", withPrefix("/two"));
  await expect.poll(pathSeen).toBe("/two/x");
  put("middlewares.toml", "\n[http");
  await site.gateway.waitForOutput(/middlewares\.toml:2:\d+: error: is not valid TOML/);
  expect(await pathSeen()).toBe("/two/x");
  put("middlewares.toml", withPrefix("/two"));

  const secure = createHttpsServer(pair, (_request, response) => response.writeHead(204).end());
  const transported = [...hosted("s"), ...balancer("s", "server.scheme=https", "serversTransport=own@file")];
  await site.register("s", transported, { Port: (await listenForTest(secure)).port });
  await site.until(503, "/", at("s"));
  put(
    "transports.yml",
    `http: {serversTransports: {own: {serverName: db.example.com, rootCAs: [${authority.caFile}]}}}`,
  );
  await site.until(204, "/", at("s"));

  const tcp = (name, ...fields) => [ON, ...fields.map((field) => `traefik.tcp.routers.${name}.${field}`)];
  const backend = await startTcpBackend(greeter("db"));
  const named = tcp("named", "rule=HostSNI(`db.example.com`)", "entrypoints=websecure", "tls=true");
  await site.register("db", [...tcp("any", "rule=HostSNI(`*`)", "entrypoints=db"), ...named], {
    Port: backend.port,
  });
  await expect.poll(async () => String(await exchange(port))).toContain("db");
  const [tlsPort] = tlsPorts(site.gateway.output());
  const socket = connect({
    host: "127.0.0.1",
    port: tlsPort,
    servername: "db.example.com",
    ca: authority.ca,
  });
  await talk(socket).heard("db");
  expect(await site.who("/", { host: "db" })).toBe(404);
});

it("names the place and the cause of each fault in the dynamic file", async () => {
  const problemsOf = async (text, traefik = {}) => {
    const file = writeConfig({ discovery: { traefik: { file: "traefik/dynamic.yml", ...traefik } } });
    const folder = join(dirname(file), "traefik");
    mkdirSync(folder);
    if (text !== undefined) writeFileSync(join(folder, "dynamic.yml"), text);
    const { config, problems } = await loadReviewed(file, { env: { PREFIX: "/p" } });
    const lines = problems.map((problem) => formatProblem(problem).replace(/^\S*\//, ""));
    return { middlewares: config?.traefikFile?.http.middlewares, lines };
  };
  const has = (text) => expect.stringContaining(text);
  const text = [
    "http:",
    "  routers: {a: {}}",
    "  middlewares:",
    '    good: {addPrefix: {prefix: {{ env "PREFIX" }} }}',
    "    odd: {plugin: {a: {}}}",
    "    loop: {chain: {middlewares: [tagged@consulcatalog, loop]}}",
  ];
  expect(await problemsOf(text.join("\n"))).toEqual({
    middlewares: expect.objectContaining({ good: { addPrefix: { prefix: "/p" } } }),
    lines: [
      has("dynamic.yml:2:3: warning: http.routers: is not read"),
      has('dynamic.yml:5:5: warning: middleware odd@file: "plugin"'),
      has("dynamic.yml:6:5: warning: the chain leads back to itself"),
    ],
  });
  for (const [written, traefik, line] of [
    [undefined, {}, "does not exist"],
    ["http:\n  middleware: {a: {}}", {}, "dynamic.yml:2:3: error: http.middleware: is not a part"],
    [
      "http:\n  middlewares:\n    a: [b]",
      {},
      "dynamic.yml:3:5: error: http.middlewares.a: must hold one type",
    ],
    ["http:\n\tmiddlewares:", {}, "dynamic.yml:2:1: error"],
    ["", { default_rule: "{{ `{{ nope }}` }}" }, "default_rule: is not a valid template"],
  ]) {
    expect(await problemsOf(written, traefik)).toEqual({ middlewares: undefined, lines: [has(line)] });
  }
});

it.each([
  ["json", '{"discovery": {"traefik": {"default_rule": "RULE", "prefix": "{{ .Env.ZONE }}"}}}'],
  ["yaml", "discovery:\n  traefik:\n    default_rule: RULE\n    prefix: {{ `eu` }}"],
  ["yaml", "discovery:\n  traefik:\n    default_rule: >-\n      RULE\n    prefix: {{ `eu` }}"],
  ["yaml", "discovery: {traefik: {default_rule: 'RULE', prefix: {{ `eu` }} }}"],
  [
    "json",
    '{"discovery": {"traefik": {"default_rule": "Host(`{{ `{{ normalize .Name }}` }}.eu`)", "prefix": "eu"}}}',
  ],
])("keeps the default rule from the template of the file: %s %j", async (extension, text) => {
  const written = text.replace("RULE", "Host(`{{ normalize .Name }}.{{ .Env.ZONE }}`)");
  const file = writeConfig(written, join(tempDir(), `gateway.${extension}`));
  const { config, problems } = await loadReviewed(file, { env: { ZONE: "eu" } });
  expect(problems).toEqual([]);
  expect(config?.discovery?.traefik).toMatchObject({
    default_rule: "Host(`{{ normalize .Name }}.eu`)",
    prefix: "eu",
  });
});

it("tells a service of the client as Traefik does", async () => {
  const config = { discovery: { traefik: true } };
  const site = await startTagSite(config);
  await site.register("shop", hosted("shop"));
  await site.until("shop-1", "/", at("shop"));
  const told = async (asked) => (await site.ask("/", asked)).echo?.headers;
  const headers = { "x-forwarded-for": "192.0.2.1", "x-real-ip": "192.0.2.2", "x-forwarded-port": "1" };
  expect(await told(at("shop", { headers }))).toMatchObject({
    "x-forwarded-for": "127.0.0.1",
    "x-real-ip": "127.0.0.1",
    "x-forwarded-port": "80",
    "x-forwarded-server": hostname(),
    "cdn-loop": "servicegateway",
  });
  expect(await told({ host: "shop.example.com:8080" })).toMatchObject({ "x-forwarded-port": "8080" });

  await site.reload({ ...config, proxy: { trusted_proxies: ["127.0.0.1"] } });
  await expect
    .poll(() => told(at("shop", { headers })))
    .toMatchObject({ ...headers, "x-forwarded-for": "192.0.2.1, 127.0.0.1" });
  const proxied = { "x-forwarded-for": "192.0.2.1", "x-forwarded-proto": "https" };
  expect(await told(at("shop", { headers: proxied }))).toMatchObject({
    "x-real-ip": "192.0.2.1",
    "x-forwarded-port": "443",
  });
});

it("keeps a sticky client on one instance across the routers of a service", async () => {
  const site = await startTagSite({ discovery: { traefik: true } });
  const tags = [
    ...hosted("chat"),
    ...router("socket", "rule=Host(`chat.example.com`) && PathPrefix(`/socket`)"),
    ...balancer("chat", "sticky.cookie=true"),
  ];
  const ids = ["chat-1", "chat-2", "chat-3"];
  for (const ID of ids) await site.register("chat", tags, { ID });
  await site.until("chat-3", "/", at("chat"));
  for (const _ of ids) {
    const first = await site.ask("/", at("chat"));
    const [cookie, ...attributes] = String(first.headers["set-cookie"]).split("; ");
    expect(attributes).toEqual(["Path=/"]);
    const second = await site.ask("/socket", at("chat", { headers: { cookie } }));
    expect([second.instance, second.headers["set-cookie"]]).toEqual([first.instance, undefined]);
  }
});

it("waits for a long poll, unless the defaults set a limit", async () => {
  const config = { discovery: { traefik: true } };
  const site = await startTagSite(config);
  const { port } = await startBackend(({ url }, response) => url === "/poll" || response.end());
  await site.register("poll", hosted("poll"), { Port: port });
  await site.until(200, "/", at("poll"));
  const explained = await fetch(`${site.gateway.adminUrl}/explain?url=http://poll.example.com/`);
  expect(await explained.text()).toContain("waits 24h for an answer");
  await site.reload({ ...config, defaults: { backend: { timeouts: { response: "100ms" } } } });
  await site.until(504, "/poll", at("poll"));
});

describeWithPebble("certificates for routers", () => {
  it("are ordered for the listed hosts of the rule and of tls.domains", async () => {
    const pebble = await startPebble();
    const hosts = ["*.example.com"];
    const site = await startTagSite(
      { tls: tlsWith(pebble), discovery: { traefik: true, hosts } },
      { args: [`-port=${pebble.httpPort}`] },
    );
    const domains = ["main=main.example.com", "sans=san.example.com,example.org"];
    await site.register("plain", hosted("plain"));
    await site.register("own", hosted("own", "tls=true"));
    await site.register(
      "shop",
      hosted("shop", "tls.certresolver=le", ...domains.map((field) => `tls.domains[0].${field}`)),
    );
    const [gateway, root] = [
      { ...site.gateway, tlsPort: tlsPorts(site.gateway.output())[0] },
      await pebble.root(),
    ];
    for (const name of ["shop", "main", "san"]) await sharedSerial([gateway], `${name}.example.com`, root);
    expect(await serialOf(gateway, "own.example.com", root)).toBeUndefined();
    expect(pebble.orders()).toBe(3);
  });
});

it("lets a rollout's new router wait for its first healthy instance", async () => {
  const site = await startTagSite({ discovery: { traefik: true } });
  await site.register("shop", hosted("shop"));
  await site.until("shop-1", "/", at("shop"));
  const next = [
    ON,
    ...router("renamed", "rule=Host(`shop.example.com`) && PathPrefix(`/`)"),
    ...balancer("renamed", "strategy=wrr"),
  ];
  const starting = { Check: { TTL: "1h", Status: "critical" } };
  await site.register("shop", next, { ID: "shop-2", ...starting });
  // A further change to the same service shows when the gateway has seen the first.
  await site.register("shop", [...hosted("marker"), ...balancer("marker", "strategy=wrr")], { ID: "shop-3" });
  await site.until("shop-3", "/", at("marker"));
  expect(await tally(site, 4, at("shop"))).toEqual({ "shop-1": 4 });
  site.registry.setStatus("shop-2", "passing");
  await site.until("shop-2", "/", at("shop"));

  // A service that is new altogether has no requests to lose, and holds its place.
  await site.register("cart", hosted("cart"), starting);
  await site.until(503, "/", at("cart"));
});

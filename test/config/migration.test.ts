import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { formatProblem } from "../../src/config/load.js";
import { loadConfigFile, parseApplication } from "../../src/stages/config.js";
import { startBackend } from "../support/backend.js";
import { runCommand, startGateway, tempDir, writeConfig } from "../support/gateway.js";
import { authentication, publicKeyPem } from "../support/identity.js";

const shop = { routing: { type: "path", path: "/shop" }, backend: { url: "http://shop.internal" } };
const withShop = (changes: object) => ({ applications: { shop: { ...shop, ...changes } } });
const withAuth = (changes: object) => ({ authentication: { ...authentication, ...changes } });
const base64Key = Buffer.from(publicKeyPem).toString("base64");
const patterns = { "/Items/:id": "index.php?do=show&item=:id", "/items/": "/index.php" };
const proxy = {
  strip_res_headers: { Server: true, Via: false },
  set_res_headers: { "X-Frame-Options": "DENY" },
  set_req_headers: { "X-Empty": "" },
  options: { enabled: true, cors: true },
};
const logging = [
  { type: "apache", filename: "/var/log/gateway/access.log" },
  { type: "amqp", uri: "amqp://guest:guest@broker:5672/", exchange: "audit", unsafe_only: true },
];

/** Go's encoder writes every field, set or not. */
const marshalled = (url: string) => ({
  routing: { type: "path", path: "/shop", patterns: null, hostname: "" },
  backend: { url, service: "", tag: "", username: "", password: "" },
  auth: { disable: false, writer: { mode: "", name: "" } },
  caching: { enabled: false, ttl: 0, auto_flush: false },
  rate_limiting: false,
});
const unsetSections = {
  rate_limiting: { burst: 0, window: "" },
  consul: { host: "", port: 0, datacenter: "" },
  proxy: {
    strip_res_headers: null,
    set_res_headers: null,
    set_req_headers: {},
    options: { enabled: false, cors: false },
  },
  logging: null,
};

function load(content: object | string, env = {}) {
  const { config, problems } = loadConfigFile(writeConfig(content), { env });
  expect(problems.map(formatProblem)).toEqual([]);
  return config;
}

const byHost = withShop({
  routing: { type: "host", host: "shop.example.com" },
  backend: { urls: [shop.backend.url] },
});

test.each<[string, object, object]>([
  ["applications as a map", withShop({}), { applications: { shop: { routing: { path: "/shop" } } } }],
  ["applications as a list", { applications: [shop] }, { applications: { shop: { routing: shop.routing } } }],
  ["the key hostname", withShop({ routing: { type: "host", hostname: "shop.example.com" } }), byHost],
  ["the type hostname", withShop({ routing: { type: "hostname", hostname: "Shop.example.com" } }), byHost],
  [
    "patterns",
    withShop({ routing: { type: "pattern", path: "", patterns } }),
    { applications: { shop: { routing: { patterns } } } },
  ],
  [
    "no patterns beside a path",
    withShop({ routing: { ...shop.routing, patterns: {} } }),
    { applications: { shop: { routing: shop.routing } } },
  ],
  [
    "a service with basic authentication",
    withShop({
      backend: { url: "", service: "shop", tag: "v2", path: "/api", username: "u", password: "p" },
    }),
    { applications: { shop: { backend: { service: "shop", tag: "v2", path: "/api", password: "p" } } } },
  ],
  [
    "caching and limits",
    {
      ...withShop({ caching: { enabled: true, ttl: 60, auto_flush: true }, rate_limiting: true }),
      rate_limiting: { burst: 1000, window: "1h30m" },
    },
    { applications: { shop: { caching: { ttl: 60 } } }, rate_limiting: { burst: 1000, window: 5_400_000 } },
  ],
  ["redis as a string", { redis: "cache:6380" }, { redis: { address: "cache:6380", database: 0 } }],
  ["redis without a host", { redis: ":6379" }, { redis: { address: "127.0.0.1:6379" } }],
  [
    "redis as an object",
    { redis: { address: "cache:6379", password: "", database: 2 } },
    { redis: { address: "cache:6379", database: 2 } },
  ],
  ["consul", { consul: { host: "consul", port: 8500, datacenter: "dc1" } }, { consul: { port: 8500 } }],
  ["the proxy section", { proxy }, { proxy }],
  ["both logs", { logging }, { logging }],
  [
    "a log with the other type's fields empty",
    { logging: [{ ...logging[0], uri: "", exchange: "", unsafe_only: false }] },
    { logging: [logging[0]] },
  ],
  ["the mode rest", withAuth({ mode: "rest" }), { authentication: { mode: "rest" } }],
  ["the mode mapping", withAuth({ mode: "mapping" }), { authentication: { mode: "rest" } }],
  [
    "the mode graphical",
    withAuth({
      mode: "graphical",
      provider: { url: "http://identity" },
      graphical: { login_route: "/sign-in" },
      storage: { mode: "session", name: "SID", cookie_domain: ".example.com", cookie_httponly: true },
    }),
    { authentication: { provider: { allow_authentication: true }, storage: { name: "SID" } } },
  ],
  ["a key in base64", withAuth({ verification_key: base64Key }), withAuth({ verification_key: base64Key })],
  [
    "a key URL",
    withAuth({ verification_key: null, verification_key_url: "http://identity/key", key_cache_ttl: "15m" }),
    { authentication: { verification_key_url: "http://identity/key", key_cache_ttl: 900_000 } },
  ],
  ...[
    { mode: "header", name: "X-User" },
    { mode: "authorization" },
    { mode: "authorization", name: "Authorization" },
  ].map((writer): [string, object, object] => [
    `the writer ${JSON.stringify(writer)}`,
    { ...withAuth({ writer }), ...withShop({ auth: { writer } }) },
    { authentication: { writer }, applications: { shop: { auth: { writer } } } },
  ]),
  [
    "keys in any letter case",
    {
      Applications: { Shop: { Routing: { Type: "path", PATH: "/shop" }, Backend: { Url: "http://shop" } } },
      Rate_Limiting: { Burst: 5, Window: "1s" },
      Consul: { DataCenter: "dc2" },
    },
    {
      applications: { Shop: { routing: shop.routing } },
      rate_limiting: { burst: 5 },
      consul: { datacenter: "dc2" },
    },
  ],
])("%s", (_, file, expected) => {
  expect(load(file)).toMatchObject(expected);
});

test("a provider with a hook", () => {
  const hook = join(tempDir(), "hook.js");
  writeFileSync(hook, "exports = function () { return {}; };");
  const provider = {
    url: "http://identity",
    service: "identity",
    allow_authentication: true,
    authentication_uri: "/auth",
    parameters: { TTL: 3600, providers: ["ldap"], realm: "", extra: null },
    parameter_format: "json",
    hook_pre_authentication: hook,
  };
  expect(load(withAuth({ provider, enable_cors: true }))?.authentication?.provider).toEqual(provider);
});

test("values from the environment", () => {
  const file = '{"redis": {"password": "{{ .Env.PASSWORD }}", "database": {{.Env.DB}}}}';
  expect(load(file, { PASSWORD: 'a&"b', DB: "3" })?.redis).toMatchObject({ password: 'a&"b', database: 3 });
});

test("null, empty and zero values mean what leaving them out does", () => {
  const sections = ["applications", "rate_limiting", "consul", "redis", "proxy", "logging"];
  expect(load(Object.fromEntries(sections.map((name) => [name, null])))).toEqual(load({}));
  expect(load({ applications: [], proxy: {}, logging: [] })).toEqual(load({}));
  expect(load(unsetSections)).toEqual(load({ rate_limiting: {}, consul: {} }));
  const unset = {
    verification_key_url: "",
    key_cache_ttl: "",
    enable_cors: false,
    writer: { mode: "", name: "" },
    provider: { url: "", service: "", parameters: null, authentication_uri: "", hook_pre_authentication: "" },
    graphical: { login_route: "" },
    storage: { mode: "", name: "", cookie_domain: "" },
  };
  expect(load(withAuth(unset))).toEqual(load(withAuth({})));
});

test("an unset writer leaves the choice to the global one, in KV too", () => {
  const { application, problems } = parseApplication("shop", JSON.stringify(marshalled("http://shop")));
  expect(problems).toEqual([]);
  expect(application?.auth).toEqual({ disable: false });
});

test.each([
  [{ rate_limiting: { burst: 0, window: "1m" } }, "rate_limiting.burst"],
  [withShop({ routing: { type: "pattern", patterns: {} } }), "applications.shop.routing.patterns"],
  [withShop({ auth: { writer: { mode: "", name: "X-User" } } }), "applications.shop.auth.writer"],
  [{ authentication: { mode: "", verification_key: null } }, "authentication"],
])("a zero value opens nothing: %j", (file, key) => {
  expect(loadConfigFile(writeConfig(file)).problems).toMatchObject([{ severity: "error", key }]);
});

test("a file that Go has written passes check and serves, with no warning", async () => {
  const backend = await startBackend();
  const { consul: _, ...sections } = unsetSections;
  const file = { ...sections, applications: { shop: marshalled(backend.url) } };
  expect(await runCommand(["check", "-config", writeConfig(file)])).toMatchObject({ status: 0, stderr: "" });
  const gateway = await startGateway(file, { args: ["-dispatch", "path"] });
  expect((await fetch(`${gateway.url}/shop`)).status).toBe(200);
  expect(gateway.output()).not.toMatch(/ (warn|error) /);
});

import { expect, test } from "vitest";
import { z } from "zod";
import { applicationSchema, configSchema } from "../stages/config.js";

const shop = { backend: { url: "http://shop" }, routing: { type: "path", path: "/shop" } };
const application = (changes: object) => applicationSchema.parse({ ...shop, ...changes });

test("defaults are applied, and the result survives JSON", () => {
  const config = configSchema.parse({ applications: { shop } });
  expect(config.applications.shop).toMatchObject({
    backend: {
      urls: ["http://shop"],
      balance: "least_requests",
      retries: 2,
      timeouts: { connect: 5000, response: 60_000, idle: 300_000 },
    },
    routing: { strip_prefix: true },
    rewrite_links: true,
  });
  expect(JSON.parse(JSON.stringify(config))).toStrictEqual(config);
});

test("the first of url, urls and service is in force", () => {
  const backend = (given: object) => application({ backend: given }).backend;
  const all = backend({ url: "http://a", urls: ["http://b"], service: "c", path: "/v1" });
  expect([all.urls, all.service, all.path]).toEqual([["http://a"], undefined, undefined]);
  expect(backend({ urls: [], service: "c", path: "v1" })).toMatchObject({
    urls: [],
    service: "c",
    path: "/v1",
  });
  expect(backend({ url: "http://u:p%40@a/x" })).toMatchObject({ urls: ["http://a/x"], password: "p@" });
});

test.each([
  [
    { type: "hostname", hostname: "Shop.Example.com.:8080" },
    { type: "host", host: "shop.example.com" },
  ],
  [{ host: "*.bücher.example" }, { type: "host", host: "*.xn--bcher-kva.example" }],
  [
    { host: "[::1]", path: "/café" },
    { type: "path", host: "[::1]", path: "/caf%C3%A9" },
  ],
  [{ patterns: { "/a/:id": "x:batch/:id.json?t=12:30" } }, { type: "pattern" }],
])("routing %j", (routing, expected) => {
  expect(application({ routing }).routing).toMatchObject(expected);
});

test.each([
  { backend: {} },
  { backend: { url: "shop:8080" } },
  { backend: { url: "ftp://shop" } },
  { backend: { url: "http://shop:99999" } },
  { backend: { url: "http://shop/?a=1" } },
  { backend: { url: "http://shop", retries: -1 } },
  { backend: { url: "http://shop", timeouts: { idle: "0s" } } },
  { backend: { url: "https://shop", tls: { cert_file: "a.pem" } } },
  { routing: { type: "path" } },
  { routing: { path: "shop" } },
  { routing: { path: "/a/%2e%2e/b" } },
  { routing: { host: "https://shop.example" } },
  { routing: { host: "a.*.example" } },
  { routing: { patterns: { "/a/:id": "/b/:key" } } },
  { routing: { patterns: { "/a/:id/:id": "/b" } } },
  { routing: { patterns: { "/a/*rest/b": "/b" } } },
  { auth: { writer: { name: "X JWT" } } },
])("an application with %j is refused", (changes) => {
  expect(() => application(changes)).toThrow(z.ZodError);
});

test.each([
  { proxy: { trusted_proxies: ["10.0.0.0/33"] } },
  { proxy: { cors_origins: ["https://a.example/app"] } },
  { proxy: { set_req_headers: { "X-A": "1\r\nX-B: 2" } } },
  { proxy: { set_res_headers: { "Content-Length": "0" } } },
  { rate_limiting: { burst: 5 } },
  { logging: [{ type: "amqp", uri: "amqp://broker" }] },
  { redis: "http://cache" },
  { authentication: {} },
])("a file with %j is refused", (config) => {
  expect(configSchema.safeParse(config).success).toBe(false);
});

test.each([
  ["cache:6380", { address: "cache:6380", database: 0, tls: false }],
  [
    { address: "cache", database: 2 },
    { address: "cache:6379", database: 2, tls: false },
  ],
  [
    "rediss://u:p%2F@[::1]/3",
    { address: "[::1]:6379", username: "u", password: "p/", database: 3, tls: true },
  ],
])("redis %j", (redis, expected) => {
  expect(configSchema.parse({ redis }).redis).toEqual(expected);
});

test("mapping means rest, and graphical implies signing in", () => {
  const read = (mode: string) =>
    configSchema.parse({
      authentication: { mode, verification_secret: "s", provider: { url: "http://id" } },
    });
  expect(read("mapping").authentication?.mode).toBe("rest");
  expect(read("graphical").authentication?.provider.allow_authentication).toBe(true);
});

test("a list of applications is named by name, or else by route", () => {
  const { applications } = configSchema.parse({ applications: [shop, { ...shop, name: "other" }] });
  expect(Object.keys(applications)).toEqual(["shop", "other"]);
});

test("the JSON Schema describes every key", () => {
  const described = new Map<string, boolean>();
  const visit = (node: unknown, path: string): void => {
    if (typeof node !== "object" || node === null) return;
    for (const [key, child] of Object.entries(node)) {
      if (path.endsWith("/properties")) described.set(`${path}/${key}`, Boolean(child.description));
      visit(child, `${path}/${key}`);
    }
  };
  visit(z.toJSONSchema(configSchema, { io: "input" }), "");
  expect([...described.keys()].some((key) => key.endsWith("timeouts/properties/idle"))).toBe(true);
  expect([...described].filter(([, has]) => !has)).toEqual([]);
});

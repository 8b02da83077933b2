import { describe, expect, test } from "vitest";
import { discovery } from "../../src/sources/discovery/index.js";
import { authentication } from "../support/identity.js";
import { pluginWith } from "../support/plugins.js";
import { driveSources } from "../support/tag-source.js";

const own = (...settings: string[]) => ["gateway", ...settings.map((setting) => `gateway.${setting}`)];
const USER = "ann:{SHA}qUqP5cyxm6YcTAhz05Hph5gvu9M=";

async function made(settings: string[], section: object = {}, more: object = {}) {
  const site = await driveSources([discovery], { ...more, discovery: { gateway_tags: true, ...section } });
  site.set("web", own(...settings));
  return { ...site, web: site.entry("web") };
}

test.each<[string[], object]>([
  [["compress=TRUE", "Backend.Retries=5"], { compress: true, backend: { retries: 5, service: "web" } }],
  [
    ["compress=true", "compress.types=text/*, application/json"],
    { compress: { types: ["text/*", "application/json"] } },
  ],
  [
    ["backend.timeouts.response = 1m30s", "caching.enabled=true", "caching.ttl=60"],
    { backend: { timeouts: { response: 90_000 } }, caching: { ttl: 60 } },
  ],
  [["allow=10.0.0.0/8,::1", "allow=192.0.2.1"], { allow: ["10.0.0.0/8", "::1/128", "192.0.2.1/32"] }],
  [
    ["headers.response.add.Link=<a>, <b>", "headers.response.add.Link=<c>"],
    { headers: { response: { add: { Link: ["<a>, <b>", "<c>"] } } } },
  ],
  [
    ["headers.request.set.X-On=true", "backend.password=007"],
    { headers: { request: { set: { "X-On": ["true"] } } }, backend: { password: "007" } },
  ],
  [
    ["routing.headers.X.Y.regex=^a,b$", "routing.query.v=2.10"],
    { routing: { path: "/web", headers: { "X.Y": { regex: "^a,b$" } }, query: { v: { value: "2.10" } } } },
  ],
  [["routing.patterns./a.b/:id=x.php?id=:id"], { routing: { patterns: { "/a.b/:id": "x.php?id=:id" } } }],
  [["respond.status=418", "respond.body=a, b"], { respond: { status: 418, body: "a, b" } }],
  [[`auth.basic.users=${USER}`], { auth: { basic: { users: USER } } }],
  [["backend.health_check.interval=1ms"], { backend: { health_check: { interval: 100 } } }],
])("reads %j", async (settings, expected) => {
  const { web, problems } = await made(settings);
  expect(problems()).toBe("");
  expect(web?.application).toMatchObject(expected);
});

test.each([
  ["nonsense=secret", /unknown key/],
  ["__proto__.x=secret", /unknown key/],
  ["backend.timeouts.conect=1s", /did you mean "connect"/],
  ["https_only=", /needs a value/],
  ["allow=,", /needs a value/],
  ["compress", /needs a value/],
  ["max_body=secret", /must be a size/],
  ["routing=secret", /routing/],
  ["backend.url=http://127.0.0.1:1", /another address/],
  ["backend.urls=http://127.0.0.1:1", /another address/],
  ["backend.service=secret", /another address/],
  ["split.0.backend.service=secret", /another address/],
  ["backend.tls.ca_file=/secret", /names a file/],
  ["error_pages.5xx=/secret", /names a file/],
  ["respond.file=/secret", /names a file/],
  ["auth.basic.file=/secret", /names a file/],
  [`auth.basic.users=ann:$2b$15$${"secret".padEnd(53, "a")}`, /cost above 14/],
  ["plugins.mine=/secret.js", /no plugin has this name/],
  ["auth.forward.url=http://127.0.0.1:1/secret", /forward_urls/],
  [`headers.request.set.X=${"secret".repeat(3000)}`, /more than 16384 characters/],
])("refuses case %# even with allow_open, by name and by ID", async (setting, cause) => {
  const { entries, problems } = await made([setting], { allow_open: true });
  expect(
    entries().map(({ name, origin, application }) => [name, !!origin?.refusal, application.backend]),
  ).toEqual([
    ["web", true, undefined],
    ["web-1", true, undefined],
  ]);
  expect(problems()).toMatch(cause);
  expect(problems()).toContain(`service "web", tag gateway.${setting.split("=")[0]}:`);
  expect(problems()).not.toContain("secret");
});

describe("the default guards", () => {
  const file = () => ({
    authentication,
    plugins: { first: pluginWith(""), second: pluginWith("") },
    listeners: { inside: { port: 0 } },
    defaults: {
      auth: { require: { role: ["staff", "admin"] } },
      allow: "10.0.0.0/8",
      deny: "10.1.0.0/16",
      max_body: "1KB",
      https_only: true,
      rate_limiting: { burst: 10, window: "1m" },
      plugins: { first: { level: 1 } },
      routing: { listeners: "inside" },
    },
  });

  test.each([
    "auth.disable=true",
    "auth.require=false",
    "auth.require.role=guest",
    `auth.basic.users=${USER}`,
    "allow=false",
    "deny=false",
    "max_body=2KB",
    "max_body=false",
    "https_only=false",
    "rate_limiting=false",
    "rate_limiting.burst=10 rate_limiting.window=1s",
    "plugins.first.level=0",
    "routing.listeners=http",
  ])("yield to %s only with allow_open", async (text) => {
    expect((await made(text.split(" "), {}, file())).web?.origin?.refusal?.message).toMatch(/allow_open/);
    const { web } = await made(text.split(" "), { allow_open: true }, file());
    expect(web?.application.backend?.service).toBe("web");
  });

  test("are added to and tightened", async () => {
    const settings = [
      "auth.require.realm.team=a,b",
      "allow=10.2.0.0/16,192.0.2.1",
      "deny=10.2.0.1",
      "max_body=1B",
    ];
    const { web, problems } = await made(
      [...settings, "plugins.second.n=2", "rate_limiting=true"],
      {},
      file(),
    );
    expect(web?.application).toMatchObject({
      auth: { require: { role: ["staff", "admin"], "realm.team": ["a", "b"] } },
      allow: ["10.2.0.0/16"],
      deny: ["10.1.0.0/16", "10.2.0.1/32"],
      max_body: 1,
      plugins: [{ name: "first" }, { name: "second", options: { n: 2 } }],
      rate_limiting: true,
    });
    expect(web?.steps).toMatchObject([{ stage: "rate_limit", options: { burst: 10 } }]);
    expect(problems()).toMatch(/gateway\.allow: .*still holds/);
  });
});

test("discovery.hosts bounds what is claimed, also by a refused route", async () => {
  const hosts = ["*.example.com"];
  const inside = await made(["routing.host=A.example.com"], { hosts });
  expect(inside.web?.origin?.claims).toEqual({
    listedHosts: ["a.example.com"],
    certificates: ["a.example.com"],
  });
  expect((await made(["routing.host=a.example.com"])).web?.origin?.claims?.certificates).toEqual([]);
  for (const [host, listed] of [
    ["example.com", hosts],
    ["*.com", hosts],
    ["a.example.com", []],
  ] as const) {
    const outside = await made([`routing.host=${host}`], { hosts: listed });
    expect(outside.entries()).toEqual([]);
    expect(outside.problems()).toContain('is not in "discovery.hosts"');
  }
  const { web } = await made(["routing.host=a.example.com,example.org"], { hosts });
  expect([web?.application.routing.host, !!web?.origin?.refusal]).toEqual(["a.example.com", true]);
});

test("a route with too many hosts is not even refused on them", async () => {
  const { entries, problems } = await made([
    `routing.host=${Array.from({ length: 257 }, (_, n) => `h${n}`)}`,
  ]);
  expect(entries()).toEqual([]);
  expect(problems()).toContain("more than 256 pairs");
});

test("no name or ID leads round a service's guards, or takes another's name", async () => {
  const site = await driveSources([discovery], { discovery: { gateway_tags: true, traefik: true } });
  const guarded = own("allow=10.0.0.1", "applications.admin.routing.path=/admin");
  site.set("web", { tags: guarded, id: "shared" }, guarded, { tags: ["gateway"], service: "Web", id: "odd" });
  site.set("other", ...["shared", "Web/admin", "shop@traefik"].map((id) => ({ tags: ["gateway"], id })));
  const guards = site
    .entries()
    .map(({ name, application }) => [name, application.allow?.[0], application.backend?.service]);
  expect(guards.sort()).toEqual([
    ["Web", "10.0.0.1/32", "Web"],
    ["Web/admin", undefined, "Web"],
    ["odd", "10.0.0.1/32", "Web"],
    ["other", undefined, "other"],
    ["web", "10.0.0.1/32", "Web"],
    ["web-2", "10.0.0.1/32", "Web"],
  ]);
});

test("while the tags are off, one instance that asks for a guard closes its service", async () => {
  const site = await driveSources([discovery], { discovery: {} });
  site.set("web", ["gateway"], ["gateway"], own("alow=10.0.0.1"));
  site.set("fine", own("compress=true", "routing.path=/elsewhere"));
  expect(site.entry("web")?.origin?.refusal?.tag).toBe("gateway.alow");
  expect(site.entry("fine")?.application).toMatchObject({
    routing: { path: "/fine" },
    backend: { service: "fine" },
  });
  expect(site.problems()).toContain('service "fine", tag gateway.compress: is ignored');
});

test("another discovery.tag is the prefix", async () => {
  const site = await driveSources([discovery], { discovery: { tag: "public", gateway_tags: true } });
  site.set("both", ["public", "public.routing.path=/a", ...own("routing.path=/b")]);
  site.set("usual", ["public", "gateway.routing.path=/c"]);
  site.set("foreign", own("routing.path=/d"));
  expect(site.entries().map(({ application }) => application.routing.path)).toEqual(["/a", "/c"]);
  expect(site.problems()).toBe("");
});

test.each([
  ["n=2", true, true],
  ["deep.on=false", true, true],
  ["header=X-Tenant", true, true],
  ["file=/srv/example", false, false],
  ["file=example.pem", false, false],
  ["deep.url=http://example.com/", false, false],
  ["run=echo hello", false, false],
  ["files./srv/example=true", false, false],
])("the plugin option %s is served: %s, and with allow_open: %s", async (option, ...expected) => {
  const file = { plugins: { stamp: pluginWith("") } };
  for (const [at, allow_open] of [false, true].entries()) {
    const { web } = await made([`plugins.stamp.${option}`], { allow_open }, file);
    expect(web?.origin?.refusal?.message ?? "served").toMatch(expected[at] ? "served" : "could name a file");
  }
});

test("a default plugin keeps the text in its options", async () => {
  const file = { plugins: { stamp: pluginWith("") }, defaults: { plugins: { stamp: { file: "/srv/a" } } } };
  const { web } = await made(["compress=true"], {}, file);
  expect(web?.application.plugins).toEqual([{ name: "stamp", options: { file: "/srv/a" } }]);
});

test("a service whose routes together name too many datacenters loses those routes, and no other does", async () => {
  const defaults = { backend: { datacenters: ["spare"] } };
  const site = await driveSources([discovery], { discovery: { gateway_tags: true, defaults } });
  const far = (name: string, from: number, count: number) => [
    `applications.${name}.routing.path=/${name}`,
    `applications.${name}.backend.datacenters=${Array.from({ length: count }, (_, n) => `dc${from + n}`)}`,
  ];
  const within = ["routing.path=/web", ...far("a", 0, 16), ...far("b", 16, 16), ...far("c", 0, 16)];
  const refused = () => site.entries().flatMap(({ name, origin }) => (origin?.refusal ? name : []));
  const followed = () => new Set(site.otherSelectors().flatMap(({ datacenters = [] }) => datacenters));
  site.set("other", own("routing.path=/other", ...far("x", 100, 1)));
  site.set("web", own(...within));
  expect([refused(), followed().size]).toEqual([[], 34]);

  site.set("web", own(...within, ...far("d", 32, 1)));
  expect(refused().sort()).toEqual(["web/a", "web/b", "web/c", "web/d"]);
  expect([...followed()].sort()).toEqual(["dc100", "spare"]);
  expect(site.problems()).toMatch(/gateway.applications.d.backend.datacenters.*together name more than 32/);

  site.set("web", own(...within));
  expect([refused(), followed().size, site.problems()]).toEqual([[], 34, ""]);
});

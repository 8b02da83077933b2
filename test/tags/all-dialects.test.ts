import { describe, expect, onTestFinished, test, vi } from "vitest";
import { copyObject } from "../../src/config/syntax/object.js";
import { discovery } from "../../src/sources/discovery/index.js";
import { fabio } from "../../src/sources/fabio/index.js";
import { LINGER_MS } from "../../src/sources/tags/limits.js";
import { traefik } from "../../src/sources/traefik/index.js";
import { loadConfig } from "../../src/stages/config.js";
import { driveSources } from "../support/tag-source.js";

const ALL = { gateway_tags: true, fabio: true, traefik: true };
const start = () => driveSources([discovery, fabio, traefik], { discovery: ALL });
const ROUTER = ["traefik.enable=true", "traefik.http.routers.web.rule=PathPrefix(`/shop`)"];
const using = (middleware: string) => [
  ...ROUTER,
  "traefik.http.routers.web.middlewares=m",
  `traefik.http.middlewares.m.${middleware}`,
];

test.each([
  [["urlprefix-/shop allow=ip:10.0.0.0/8"], true],
  [["urlprefix-/shop auth=staff"], true],
  [using("ipallowlist.sourcerange=10.0.0.0/8"), true],
  [using("basicauth.users=ann:{SHA}qUqP5cyxm6YcTAhz05Hph5gvu9M="), true],
  [["gateway.applications.a.routing.path=/a", "gateway.applications.a.allow=10.0.0.0/8"], true],
  [["urlprefix-/shop strip=/shop"], false],
  [using("compress=true"), false],
  [["urlprefix-/shop allow=ip:10.0.0.0/8", "gateway.routing.path=/own"], false],
])("%j beside the tag gateway is warned of: %s", async (tags, isWarned) => {
  const site = await start();
  site.set("web", ["gateway", ...tags]);
  expect(/name and IDs|routes by ID/.test(site.problems())).toBe(isWarned);
  site.set("web", tags);
  expect(site.problems()).not.toMatch(/name and IDs|routes by ID/);
});

describe.each([[["gateway", "gateway.routing.path=/shop"]], [["urlprefix-/shop"]], [ROUTER]])(
  "the route of %j",
  (tags) => {
    async function served() {
      const site = await start();
      vi.useFakeTimers();
      onTestFinished(() => void vi.useRealTimers());
      site.set("web", tags);
      expect(site.entries()).toHaveLength(1);
      return site;
    }

    test("waits a minute for a successor to get its tags", async () => {
      const site = await served();
      site.set("web", { id: "next", tags: ["green"] });
      vi.advanceTimersByTime(LINGER_MS - 1);
      expect(site.entries()).toHaveLength(1);
      site.set("web", { id: "next", tags });
      vi.advanceTimersByTime(LINGER_MS);
      expect(site.entries()).toHaveLength(1);
      site.set("web", { id: "last", tags: [] });
      vi.advanceTimersByTime(LINGER_MS);
      expect(site.entries()).toEqual([]);
    });

    test("stays while a canary is left beside an instance without tags", async () => {
      const site = await served();
      site.set("web", { id: "canary", tags: ["gateway.canary_percent=10"] }, { id: "other", tags: [] });
      vi.advanceTimersByTime(LINGER_MS);
      expect(site.entries()).toHaveLength(1);
    });

    test("goes at once if its instance comes back without the tags", async () => {
      const site = await served();
      site.set("web");
      site.set("web", []);
      expect(site.entries()).toEqual([]);
    });
  },
);

test.each([
  ["PathPrefix(`/`)", 1000, false],
  ["Host(`shop.example.com`)", 1000, false],
  ["Host(`*.example.com`)", 1000, false],
  ["PathPrefix(`/`)", 1, true],
  ["Host(`other.example.com`)", 1000, true],
  ["Host(`shop.example.com`) && PathPrefix(`/shop/cart`)", 1000, true],
])("the rule %s of priority %i lingers beside a live one: %s", async (rule, priority, lingers) => {
  const site = await start();
  const router = (name: string, text: string) => [
    "traefik.enable=true",
    `traefik.http.routers.${name}.rule=${text}`,
  ];
  site.set("shop", router("shop", "Host(`shop.example.com`) && PathPrefix(`/shop`)"));
  site.set("page", [...router("page", rule), `traefik.http.routers.page.priority=${priority}`]);
  expect(site.entries()).toHaveLength(2);
  site.set("page");
  expect(site.entries()).toHaveLength(lingers ? 2 : 1);
});

test("a route of Fabio waits for its successor's check, and then reports the lack", async () => {
  const site = await start();
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  site.set("web", ["urlprefix-/shop"]);
  site.set("web");
  site.set("web", { id: "next", tags: ["urlprefix-/shop"], unchecked: true });
  expect(site.entries()).toHaveLength(1);
  vi.advanceTimersByTime(LINGER_MS);
  expect(site.entries()).toEqual([]);
  expect(site.problems()).toMatch(/"next" gets no route/);
});

const SECRETS = {
  backend: { username: "gateway", password: "secret" },
  headers: { request: { set: { "X-Api-Key": "secret", "X-Site": "shop" } } },
};
const keysUnder = (section: string) => [`${section}.backend.password`, expect.stringContaining("X-Api-Key")];

test.each([
  [{ defaults: SECRETS, discovery: ALL }, keysUnder("defaults")],
  [
    { discovery: { defaults: SECRETS, traefik: { exposed_by_default: true } } },
    keysUnder("discovery.defaults"),
  ],
  [{ discovery: { ...ALL, defaults: SECRETS } }, []],
  [{ discovery: { hosts: "example.com" } }, ["discovery.hosts"]],
  [{ discovery: { ...ALL, forward_urls: ["https://example.com/*"] } }, ["discovery.forward_urls[0]"]],
  [{ discovery: { traefik: { entrypoints: { a: "http", b: "no" } } } }, ["discovery.traefik.entrypoints.b"]],
])("the file %j is warned of at %j", async (written, keys) => {
  const { problems } = await loadConfig(copyObject({ consul: { host: "127.0.0.1" }, ...written }));
  expect(problems.map(({ key }) => key)).toEqual(keys);
  expect(JSON.stringify(problems)).not.toContain("secret");
});

test("-dev reads tags, so discovery.hosts has an effect", async () => {
  const keysFor = async (discovery: object) => {
    const { problems } = await loadConfig(copyObject({ discovery }), { dev: true });
    return problems.map(({ key }) => key);
  };
  expect(await keysFor({ hosts: "example.com" })).toEqual([]);
  expect(await keysFor({ hosts: "example.com", gateway_tags: false })).toEqual(["discovery.hosts"]);
});

const ON_HOST = ["traefik.enable=true", "traefik.http.routers.web.rule=Host(`db.example.com`)"];

test.each([
  [["urlprefix-db.example.com:80/ redirect=301,https://db.example.com$path"], true],
  [[...ON_HOST, "traefik.http.routers.web.entrypoints=web"], true],
  [["urlprefix-db.example.com/"], false],
  [[...ON_HOST, "traefik.http.routers.web.tls=true"], false],
])("beside %j, TLS for that host is passed through: %s", async (tags, isServed) => {
  const tls = { acme: { directory: "https://127.0.0.1:1/dir" } };
  const site = await driveSources([fabio, traefik], { discovery: ALL, tls });
  site.set("web", tags);
  site.set("db", ["urlprefix-db.example.com/ proto=tcp"]);
  expect(site.tcp()).toHaveLength(Number(isServed));
  expect(site.problems().includes("would take a host")).toBe(!isServed);
});

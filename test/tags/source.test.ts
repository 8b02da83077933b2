import { expect, onTestFinished, test, vi } from "vitest";
import { file } from "../../src/sources/file/index.js";
import type { Dialect, TagOutcome } from "../../src/sources/tags/dialect.js";
import { tagRouteSource } from "../../src/sources/tags/lazy-source.js";
import { LINGER_MS } from "../../src/sources/tags/limits.js";
import { authentication } from "../support/identity.js";
import { driveSources } from "../support/tag-source.js";

/** Each tag is `<key>=<JSON>`. A key `r…` is a route, `t…` a TCP route, and any other a path that routes can `use`. */
async function start(config: object = {}) {
  const compiled: string[] = [];
  const dialect: Dialect<Record<string, unknown>> = {
    selects: (_service, tags) => tags.some((tag) => tag.includes("=")),
    read: (_service, tags) =>
      tags
        .filter((tag) => tag.includes("={"))
        .map((tag) => ({ key: tag.split("=")[0], value: JSON.parse(tag.replace(/^\w+=/, "")) })),
    compile(key, lookUp): TagOutcome {
      compiled.push(key);
      if (!/^[rt]/.test(key)) return {};
      const [{ service, value }] = lookUp(key);
      const { use, test, ...settings } = value;
      if (use) settings.routing = lookUp(String(use), "distinct")[0].value;
      const route = { name: key, service, tag: key, settings, selector: { services: [service] } };
      const rule = test ? { test: test as never, order: [0], text: key } : undefined;
      return key.startsWith("t") ? { tcpRoutes: [route] } : { routes: [{ ...route, rule }] };
    },
  };
  const source = tagRouteSource({
    name: "t",
    title: "t",
    rank: 50,
    isOn: () => true,
    load: async () => () => dialect,
  });
  const site = await driveSources([file, source], { discovery: { gateway_tags: true }, ...config });
  return { ...site, compiled, pathOf: (name: string) => site.entry(name)?.application.routing.path };
}

const tag = (key: string, value: object) => `${key}=${JSON.stringify(value)}`;
const at = (path: string, key = "r") => [tag(key, { routing: { path } })];
const down = (tags: string[]) => ({ tags, out: "critical" });

test("the version of most healthy instances holds, and on a tie the one in force", async () => {
  const site = await start();
  const [old, next] = [at("/old"), at("/longer")];
  site.set("web", old);
  site.set("web", old, next);
  expect(site.pathOf("r")).toBe("/old");
  expect(site.problems()).toMatch(/service "web", tag r: the instances disagree/);
  site.set("web", down(old), down(next), down(next));
  expect(site.pathOf("r")).toBe("/old");
  site.set("web", down(old), down(old), next);
  expect(site.pathOf("r")).toBe("/longer");
  site.set("web", ["gateway.canary_percent=5"]);
  expect([site.pathOf("r"), site.pathOf("r")]).toEqual(["/longer", "/longer"]);
  for (const instances of [
    [old, next],
    [next, old],
  ]) {
    const fresh = await start();
    fresh.set("web", ...instances);
    expect(fresh.pathOf("r")).toBe("/longer");
  }
});

test("a change compiles only what depends on it, and health compiles nothing", async () => {
  const site = await start();
  site.set("a", [tag("ra", { use: "p" })]);
  site.set("b", at("/b", "rb"));
  site.set("m", [tag("p", { path: "/one" })]);
  const b = site.entry("rb");
  const { changes } = site.counts;
  site.set("b", down(at("/b", "rb")), at("/b", "rb"));
  expect(site.counts.changes).toBe(changes);
  site.compiled.length = 0;
  site.set("n", [tag("p", { path: "/one" })]);
  expect(site.pathOf("ra")).toBe("/one");
  expect(site.compiled).toEqual([]);
  site.set("m", [tag("p", { path: "/two" })]);
  expect(site.pathOf("ra")).toBe("/two");
  expect(site.compiled.toSorted()).toEqual(["ra"]);
  expect(site.entry("rb")).toBe(b);
});

test("a route stays for a minute after its service, but not after its tags", async () => {
  const site = await start();
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  for (const name of ["left", "retagged", "replaced"]) site.set(name, at(`/${name}`, `r${name}`));
  site.set("left");
  site.set("retagged", ["other"]);
  site.set("replaced");
  site.set("successor", at("/replaced/", "rz"));
  vi.advanceTimersByTime(LINGER_MS - 1);
  expect(site.entries().map(({ name }) => name)).toEqual(["rleft", "rz"]);
  vi.advanceTimersByTime(1);
  expect(site.entries().map(({ name }) => name)).toEqual(["rz"]);
});

test.each([
  [["r={"], /cannot be read/],
  [[tag("r", { use: "missing" })], /cannot be made into a route/],
  [Array.from({ length: 1001 }, (_, n) => `x${n}=1`), /more than 1000 tags/],
  [Array.from({ length: 501 }, (_, n) => tag(`r${n}`, {})), /more than 500 routes/],
  [Array.from({ length: 30 }, (_, n) => tag(`r${n}`, {})), /has further problems/],
])("bad tags cost only their own service (%#)", async (tags, cause) => {
  const site = await start();
  site.set("bad", tags);
  site.set("good", at("/good", "rgood"));
  expect(site.entries().map(({ name }) => name)).toEqual(["rgood"]);
  expect(site.problems()).toMatch(cause);
});

test("the sidecars that tags ask for are named before any route is", async () => {
  const site = await start();
  site.set("web", [tag("r", { routing: { path: "/" }, backend: { connect: true } })]);
  expect(site.otherSelectors()).toMatchObject([{ services: ["web"], connect: true }]);
});

test("a rule's pattern is narrowed to the listed hosts", async () => {
  const site = await start({ discovery: { hosts: ["a.example.com"] } });
  const wide = { kind: "host_suffix", suffix: ".com" };
  site.set("web", [tag("r1", { test: wide }), tag("r2", { test: { kind: "host", name: "b.example.com" } })]);
  const listed = { kind: "any", of: [{ kind: "host", name: "a.example.com" }] };
  expect(site.entries().map(({ rule }) => rule?.test)).toEqual([
    { kind: "all", of: [wide, { kind: "not", of: { kind: "not", of: listed } }] },
  ]);
});

const listeners = { db: { port: 0, protocol: "tcp" } };
const tls = { port: 0, acme: { email: "ops@example.com", agree_tos: true } };
const guarded = { routing: { path: "/" }, allow: "10.0.0.1", respond: {} };
const fileRoute = { listener: "db", backend: { address: "127.0.0.1:1" } };
const shared = { listener: "https", sni: "a.example.com" };

test.each<[object, object, RegExp]>([
  [{ listener: "nowhere" }, {}, /no listener "nowhere"/],
  [{ listener: "http" }, {}, /serves plain HTTP/],
  [{ listener: "db", backend: { service: "other" } }, {}, /another address/],
  [{ listener: "db" }, { authentication }, /allow_open/],
  [{ listener: "db", sni: "a.example.com" }, { discovery: { hosts: [] } }, /discovery\.hosts/],
  [{ listener: "db", allow: "192.0.2.1" }, { defaults: { allow: "10.0.0.0/8" } }, /no client/],
  [{ listener: "db" }, { tcp: { mine: fileRoute } }, /already takes every connection/],
  [
    { listener: "db", sni: "a.example.com" },
    { tcp: { mine: { ...fileRoute, allow: "::1" } } },
    /guarded TCP route/,
  ],
  [
    shared,
    { tls, applications: { a: { routing: { host: "*.example.com" }, respond: {} } } },
    /HTTP route "a"/,
  ],
  [
    { ...shared, sni: "*.com" },
    { tls, applications: { a: { routing: { host: "a.example.com" }, respond: {} } } },
    /HTTP route "a"/,
  ],
  [shared, { tls, applications: { guarded } }, /guarded application/],
])("the TCP route %j is refused (%#)", async (settings, config, cause) => {
  const site = await start({ listeners, ...config });
  site.set("db", [tag("t", settings)]);
  expect(site.tcp().filter(({ origin }) => origin)).toEqual([]);
  expect(site.problems()).toMatch(cause);
});

test("a TCP route obeys the default allow and deny, even with allow_open", async () => {
  const defaults = { allow: "10.0.0.0/8", deny: "10.0.0.1" };
  const site = await start({ listeners, authentication, defaults, discovery: { allow_open: true } });
  site.set("db", [tag("t", { listener: "db", allow: "0.0.0.0/0" })]);
  expect(site.tcp()).toMatchObject([{ name: "tcp:t", allow: ["10.0.0.0/8"], deny: ["10.0.0.1/32"] }]);
});

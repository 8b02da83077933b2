import { expect, it } from "vitest";
import { startBackend } from "../support/backend.js";
import { startLoad } from "../support/load.js";
import { freePort } from "../support/ports.js";
import { startTagSite } from "../support/tags.js";
import { exchange, greeter, startTcpBackend } from "../support/tcp.js";

const canary = (percent) => [`gateway.canary_percent=${percent}`];
const DISCOVERY = { gateway_tags: true, fabio: true };
const route = (path, more = {}) => ({ routing: { path }, backend: { service: "shop" }, ...more });

async function tally(count, ask) {
  const counts: Record<string, number> = {};
  for (const who of await Promise.all(Array.from({ length: count }, ask)))
    counts[String(who)] = (counts[String(who)] ?? 0) + 1;
  return counts;
}

it("gives canaries their share on every kind of route", async () => {
  const TAGS = [
    "gateway",
    "urlprefix-/fabio",
    "traefik.enable=true",
    "traefik.http.routers.shop.rule=Path(`/traefik`)",
  ];
  const port = await freePort();
  const config = {
    zone: "near",
    discovery: { ...DISCOVERY, traefik: true },
    defaults: { backend: { balance: "round_robin" } },
    applications: {
      file: route("/file"),
      tagged: route("/tagged", { backend: { service: "shop", tag: "gateway" } }),
      split: {
        routing: { path: "/split" },
        split: [{ backend: { service: "shop" } }, { backend: { service: "other" } }],
      },
    },
    listeners: { db: { port, protocol: "tcp" } },
    tcp: { db: { listener: "db", backend: { service: "db" } } },
  };
  const site = await startTagSite(config);
  const shares = (path) => expect.poll(() => tally(20, () => site.who(path)), { message: path });
  await site.register("other", []);
  await site.register("shop", TAGS, { Meta: { zone: "near" } });
  await site.register("shop", TAGS, { ID: "far" });
  await site.register("shop", canary(10), { ID: "new" });
  for (const path of ["/file", "/fabio", "/traefik", "/shop"])
    await shares(path).toEqual({ "shop-1": 18, new: 2 });
  await shares("/split").toEqual({ "other-1": 10, "shop-1": 9, new: 1 });
  const state = await fetch(`${site.gateway.adminUrl}/dashboard/state?view=splits&filter=file`);
  expect(await state.json()).toMatchObject({
    list: {
      rows: [
        { part: "stable", share: 0.9 },
        { part: "canary", share: 0.1, errorRate: 0 },
      ],
    },
  });
  await shares("/tagged").toEqual({ "shop-1": 20 });

  for (const [ID, tags] of [
    ["old", []],
    ["next", canary(25)],
  ] as [string, string[]][]) {
    await site.register("db", tags, { ID: `db-${ID}`, Port: (await startTcpBackend(greeter(ID))).port });
  }
  await expect.poll(() => tally(8, () => exchange(port))).toEqual({ old: 6, next: 2 });

  await site.register("shop", canary(100), { ID: "new" });
  await shares("/file").toEqual({ new: 20 });
  await site.registry.setStatus("new", "critical");
  await shares("/file").toEqual({ "shop-1": 20 });
  await site.register("shop", canary("ten"), { ID: "new" });
  await site.registry.setStatus("new", "passing");
  await expect.poll(site.gateway.output).toMatch(/canary_percent=ten.* needs a number/);
  await shares("/file").toEqual({ "shop-1": 20 });
  await site.deregister("far");
  await site.registry.setStatus("shop-1", "critical");
  await shares("/fabio").toEqual({ new: 20 });

  await site.deregister("shop-1");
  await site.register("own", ["gateway", "gateway.routing.path=/mine"]);
  await site.register("own", canary(5), { ID: "own-new" });
  await shares("/mine").toEqual({ "own-1": 19, "own-new": 1 });
  await shares("/shop").toEqual({ new: 20 });

  await site.register("shop", [], { ID: "plain" });
  await site.reload({ ...config, zone: undefined, discovery: {} });
  await shares("/file").toEqual({ plain: 10, new: 10 });
  expect(site.gateway.output()).toContain("gateway.canary_percent is ignored");
});

it("keeps sticky clients and cached answers to their side", async () => {
  const backend = { service: "shop", balance: "round_robin" };
  const site = await startTagSite({
    discovery: DISCOVERY,
    applications: {
      sticky: route("/sticky", { sticky: true, backend }),
      cached: route("/cached", { caching: { enabled: true, ttl: 60 } }),
    },
  });
  const client = () => {
    let cookie = "";
    return async () => {
      const { instance, headers } = await site.ask("/sticky", { headers: { cookie } });
      cookie = headers["set-cookie"]?.[0]?.split(";")[0] ?? cookie;
      return instance;
    };
  };
  await site.register("shop", []);
  await site.until("shop-1", "/cached");
  const early = client();
  await early();
  await site.register("shop", canary(100), { ID: "new-1" });
  await site.until("new-1", "/sticky");
  const late = client();
  expect([await early(), await late()]).toEqual(["shop-1", "new-1"]);

  await site.deregister("new-1");
  await site.register("shop", canary(25), { ID: "new-2" });
  await expect.poll(() => tally(8, () => site.who("/cached"))).toEqual({ "shop-1": 6, "new-2": 2 });
  expect(await tally(8, async () => (await site.ask("/cached")).headers["x-cache"])).toEqual({ HIT: 8 });
  for (let turn = 0; turn < 4; turn++) expect([await early(), await late()]).toEqual(["shop-1", "new-2"]);

  await site.register("shop", [], { ID: "new-2" });
  await expect.poll(() => tally(8, () => site.who("/sticky"))).toEqual({ "shop-1": 4, "new-2": 4 });
  for (let turn = 0; turn < 2; turn++) expect([await early(), await late()]).toEqual(["shop-1", "new-2"]);
});

it("lets the other side stand in for canaries that cannot be reached, and does not cache that", async () => {
  const site = await startTagSite({
    discovery: DISCOVERY,
    applications: {
      cached: route("/cached", { caching: { enabled: true, ttl: 60 } }),
      plain: route("/plain"),
    },
  });
  await site.register("shop", []);
  const ports = [await freePort(), await freePort(), await freePort(), await freePort()];
  for (const Port of ports) await site.register("shop", canary(100), { ID: `dead-${Port}`, Port });
  await site.register("shop", ["gateway"]);
  await site.until("shop-1", "/shop-1");
  expect(await site.who("/cached")).toBe("shop-1");
  for (const port of ports)
    await startBackend((_, response) => response.setHeader("x-instance", "new").end("{}"), { port });
  await site.until("new", "/plain");
  expect(await site.who("/cached")).toBe("new");
});

it("loses no request in a rolling deploy as Nomad registers it", async () => {
  const site = await startTagSite({ discovery: DISCOVERY }, { workers: 2 });
  const TAGS = ["urlprefix-/app"];
  const served = { old: 0, new: 0 };
  async function start(ID, tags) {
    const version = ID.slice(0, 3);
    const Port = await freePort();
    await site.register("app", tags, { ID, Port, Check: { TTL: "1h", Status: "critical" } });
    const backend = await startBackend((_, response) => response.end(String(++served[version])), {
      port: Port,
    });
    await site.registry.setStatus(ID, "passing");
    return backend;
  }
  const old = [await start("old-1", TAGS), await start("old-2", TAGS)];
  await site.until(200, "/app");
  const load = startLoad(`${site.gateway.url}/app`);
  async function shareOfNew() {
    const before = { ...served };
    const count = () => served.old + served.new - before.old - before.new;
    await expect.poll(count, { interval: 10 }).toBeGreaterThan(400);
    return (served.new - before.new) / count();
  }
  await shareOfNew();
  await start("new-1", canary(10));
  await start("new-2", canary(10));
  await expect.poll(() => served.new).toBeGreaterThan(0);
  expect(await shareOfNew()).toBeLessThan(0.115);
  expect(Math.abs((await shareOfNew()) - 0.1)).toBeLessThan(0.015);

  for (const ID of ["new-1", "new-2"]) await site.register("app", TAGS, { ID });
  await expect.poll(shareOfNew).toBeGreaterThan(0.3);
  for (const [index, backend] of old.entries()) {
    await site.deregister(`old-${index + 1}`);
    await backend.stop();
  }
  expect(await shareOfNew()).toBe(1);
  expect(await load.stop()).toEqual([]);
});

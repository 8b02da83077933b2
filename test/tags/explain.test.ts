import { expect, test } from "vitest";
import type { Explanation } from "../../src/control/explain/types.js";
import { runCommand } from "../support/gateway.js";
import { seriesOf } from "../support/metrics.js";
import { startTagSite } from "../support/tags.js";

const router = (name: string, rule: string, ...more: string[]) => [
  "traefik.enable=true",
  `traefik.http.routers.${name}.rule=${rule}`,
  ...more.map((tag) => `traefik.http.${tag}`),
];
const reasons = (routes: Explanation["shadowed"]) => routes.map((it) => `${it.application}: ${it.reason}`);

test("explain, routes and the metrics name the tags behind routes and refusals", async () => {
  const site = await startTagSite({
    listeners: { db: { port: 0, protocol: "tcp" } },
    discovery: { gateway_tags: true, fabio: true, traefik: true },
    applications: {
      admin: { routing: { path: "/admin" }, respond: { body: "admin" }, allow: "127.0.0.0/8" },
      fallback: { routing: { path: "/" }, respond: { body: "fallback" } },
    },
  });
  const host = "Host(`shop.example.com`)";
  const strip = ["routers.api.middlewares=cut", "middlewares.cut.stripprefix.prefixes=/api"];
  const { port } = await site.register("api", router("api", `${host} && PathPrefix(\`/api\`)`, ...strip));
  await site.register("api", ["gateway.canary_percent=10"], { ID: "api-2" });
  await site.register("api", [], { ID: "api-3" });
  await site.register("shop", router("shop", host));
  await site.register(
    "post",
    router("post", `${host} && Method(\`POST\`) && Header(\`X-Token\`, \`hunter2\`)`),
  );
  await site.register("own", ["gateway", "gateway.routing.host=own.example.com"]);
  await site.register("db", [
    "traefik.enable=true",
    "traefik.tcp.routers.db.rule=HostSNI(`*`)",
    "traefik.tcp.routers.db.entrypoints=db",
  ]);
  await site.register("lost", ["urlprefix-:1 proto=tcp"]);
  await site.register("bad", router("bad", "Host(`bad.example.com`)", "routers.bad.middlewares=missing"));
  await site.until(503, "/", { host: "bad.example.com" });

  const { adminUrl } = site.gateway;
  const explain = async (url: string, more = {}) =>
    (await (
      await fetch(`${adminUrl}/explain?${new URLSearchParams({ url, ...more })}`)
    ).json()) as Explanation;
  const command = async (...args: string[]) => {
    const { stdout, status } = await runCommand([...args, `-admin-port=${new URL(adminUrl).port}`]);
    return { status, text: stdout.replace(/ +/g, " ") };
  };
  await expect.poll(async () => (await explain("http://shop.example.com/api")).instances.length).toBe(3);

  const api = await explain("http://shop.example.com/api/items");
  expect(api.route).toMatchObject({ application: "api@traefik", type: "rule", service: "api", priority: 46 });
  expect(api.route?.tag).toContain("traefik.http.routers.api.rule=");
  expect(api.backend_url).toBe(`http://127.0.0.1:${port}/items`);
  expect(api.stages.map(({ detail }) => detail).join("\n")).toMatch(/^middleware \S*cut/m);
  expect(api.instances).toMatchObject([
    { id: "api-1", state: "in", share: 0.9 },
    { id: "api-2", state: "in", share: 0.1, canary: true },
    { id: "api-3", state: "out", reason: expect.stringContaining("tags") },
  ]);
  expect(reasons(api.shadowed)).toEqual([
    expect.stringMatching(/^shop@traefik: "api@traefik" .* higher priority: 46 against 24$/),
    expect.stringMatching(/^fallback: "api@traefik" .* names the host more exactly$/),
  ]);
  expect(reasons(api.passed_over)).toEqual(["post@traefik: needs method POST and header x-token = [hidden]"]);
  expect(JSON.stringify(api)).not.toContain("hunter2");

  for (const [name, loser] of [
    ["shop", "shop@traefik"],
    ["own", "own"],
  ]) {
    const kept = await explain(`http://${name}.example.com/admin`);
    expect(kept.route).toMatchObject({ application: "admin", path: "/admin" });
    expect(reasons(kept.shadowed)).toContainEqual(
      expect.stringMatching(`^${loser}: .*guarded route "admin"`),
    );
    expect(String((await site.ask("/admin", { host: `${name}.example.com` })).bytes)).toBe("admin");
  }
  expect((await explain("tcp://db.example.com", { listener: "db" })).route).toMatchObject({
    type: "tcp",
    service: "db",
  });

  const refused = await command("explain", "http://bad.example.com/");
  expect(refused.status).toBe(1);
  expect(refused.text).toMatch(/Service bad\n.*Refused \(503\)/s);
  expect(refused.text).toContain("traefik.http.routers.bad.middlewares=missing");

  const { text } = await command("routes");
  expect(text).toMatch(/\nHost\(`shop.example.com`\) \[.*priority 24\] shop@traefik traefik 1\/1/);
  expect(text).toContain(`shop@traefik service shop, tag traefik.http.routers.shop.rule=${host}`);
  expect(text).toContain("bad@traefik service bad, tag traefik.http.routers.bad.middlewares=missing: ");
  expect(text).not.toContain('service "bad"');
  expect(text).toContain('service "lost", tag urlprefix-:1');
  expect(text).not.toContain("hunter2");

  expect(await seriesOf(site.gateway)).toMatchObject({
    'routes{source="traefik"}': 3,
    'routes_refused{source="traefik"}': 1,
    'routes_refused{source="fabio"}': 1,
    'tag_problems{source="traefik",severity="error"}': 1,
    'tag_problems{source="traefik",severity="warning"}': 0,
  });
});

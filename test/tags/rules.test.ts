import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { startTagSite } from "../support/tags.js";

const router = (name: string, rule: string, more: Record<string, string> = {}) =>
  Object.entries({ rule, ...more }).map(([key, value]) => `traefik.http.routers.${name}.${key}=${value}`);

test("rules of both tools meet the file's routes, and get past no guard", async () => {
  const { port } = await startBackend((_request, response) => response.end());
  const backend = { url: `http://127.0.0.1:${port}` };
  const site = await startTagSite({
    discovery: { traefik: { exposed_by_default: true }, fabio: {} },
    proxy: { trusted_proxies: ["127.0.0.1"] },
    applications: { vault: { routing: { path: "/vault" }, backend, allow: ["10.0.0.0/8"] } },
  });
  const host = "shop.example.com";
  await site.register("shop", [
    ...router("open", `Host(\`${host}\`)`, { priority: "1" }),
    ...router("api", "PathPrefix(`/api`)", { middlewares: "strip" }),
    ...router("admin", "PathPrefix(`/api/admin`)", { middlewares: "staff,strip" }),
    "traefik.http.middlewares.strip.stripprefix.prefixes=/api",
    "traefik.http.middlewares.staff.ipallowlist.sourcerange=10.0.0.0/8",
  ]);
  await site.register(
    "beta",
    router("beta", "Path(`/cart`) && (Header(`X-Beta`, `1`) || ClientIP(`192.0.2.0/24`))"),
  );
  await site.register("docs", [`urlprefix-${host}/docs/v1`]);
  await site.until("shop-1", "/", { host });
  await site.until("beta-1", "/cart", { host, headers: { "X-Beta": "1" } });
  await site.until("docs-1", "/docs%2Fv1", { host });

  const plain = await site.ask("/cart", { host });
  expect([plain.instance, plain.headers.vary]).toEqual(["shop-1", "X-Beta"]);
  expect(await site.who("/cart", { host, headers: { "X-Forwarded-For": "192.0.2.7" } })).toBe("beta-1");
  expect((await site.ask("//%61pi//items?a=//", { host })).echo?.url).toBe("/items?a=//");

  const expected = {
    "/vault/x": 403,
    "//v%61ult": 403,
    "/api/admin": 403,
    "//api/%61dmin": 403,
    "/api/ADMIN": 400,
    "/api;x/admin": 400,
    "/apiadmin": 400,
    "/apiary": "shop-1",
  };
  for (const [path, answer] of Object.entries(expected))
    expect(await site.who(path, { host }), path).toBe(answer);
});

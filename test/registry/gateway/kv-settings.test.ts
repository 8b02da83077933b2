import { expect, test } from "vitest";
import { startBackend } from "../../support/backend.js";
import { ask, consulAt, followRegistry, occurrences, startNamed } from "../../support/following.js";
import { pathApplication, tempDir } from "../../support/gateway.js";
import { startRegistry } from "../../support/registry.js";

async function header(url: string, name: string) {
  const response = await fetch(url, { headers: { connection: "close" } });
  await response.arrayBuffer();
  return response.headers.get(name);
}

const burstAt = ({ url }: { url: string }) => header(`${url}/a`, "x-ratelimit");

async function startWorld() {
  const [registry, backend] = await Promise.all([startRegistry(), startNamed("ok")]);
  const applications = { a: { ...pathApplication("/a", backend.url), rate_limiting: true } };
  return { registry, backend, applications };
}

test.each([1, 2])("KV's quota wins over the file's until it is deleted, with %i workers", async (workers) => {
  const { registry, applications } = await startWorld();
  const config = { applications, rate_limiting: { burst: 1000, window: "1h" } };
  const gateway = await followRegistry(registry, config, { workers });
  expect(await burstAt(gateway)).toBe("1000");
  await registry.put("gw/ratelimiting", { Burst: 2000, Window: "1h" });
  await expect.poll(() => burstAt(gateway)).toBe("2000");
  await registry.put("gw/rate_limiting", { burst: 1, window: "1h" });
  await expect.poll(() => ask(`${gateway.url}/a`)).toBe(429);
  await gateway.waitForOutput(/gw\/ratelimiting is ignored/);
  await registry.registry.deleteKey("gw/rate_limiting");
  await registry.registry.deleteKey("gw/ratelimiting");
  await expect.poll(() => burstAt(gateway)).toBe("1000");
});

test("a broken quota is named once, and the last good one outlives a restart without the registry", async () => {
  const { registry, applications } = await startWorld();
  const options = { args: [`-data-dir=${tempDir()}`] };
  const gateway = await followRegistry(registry, { applications }, options);
  await gateway.waitForOutput(/warn "rate_limiting": true limits nothing for "a"/);
  await registry.put("gw/ratelimiting", { burst: 700, window: "1h" });
  await expect.poll(() => burstAt(gateway)).toBe("700");
  await registry.put("gw/ratelimiting", { burst: 5, window: "soon" });
  await gateway.waitForOutput(/gw\/ratelimiting:1:\d+: error: window: must be a duration/);
  await registry.put("gw/caching", "");
  await gateway.waitForOutput(/gw\/caching in the KV store is broken and is ignored/);
  expect(await burstAt(gateway)).toBe("700");
  expect(occurrences(gateway.output(), "broken and keeps its last good version")).toBe(1);
  expect(await gateway.stop()).toBe(0);

  await registry.close();
  expect(await burstAt(await followRegistry(registry, { applications }, options))).toBe("700");
});

test("cache defaults apply live, to the applications that enable caching", async () => {
  const [registry, backend] = await Promise.all([startRegistry(), startBackend()]);
  const applications = {
    on: { ...pathApplication("/on", backend.url), caching: { enabled: true } },
    off: pathApplication("/off", backend.url),
  };
  const { url } = await followRegistry(registry, { applications });
  let pages = 0;
  const secondVisit = async (path: string) => {
    const page = `${url}${path}/${pages++}`;
    await header(page, "x-cache");
    return header(page, "x-cache");
  };
  expect(await secondVisit("/on")).not.toBe("HIT");
  await registry.put("gw/caching", { enabled: true, ttl: 60 });
  await expect.poll(() => secondVisit("/on")).toBe("HIT");
  expect(await secondVisit("/off")).toBeNull();
  await registry.registry.deleteKey("gw/caching");
  await expect.poll(() => secondVisit("/on")).not.toBe("HIT");
});

test("an application that lacked only `authentication` is served, closed, once a reload brings it", async () => {
  const { registry, backend } = await startWorld();
  await registry.put("gw/applications/a", {
    ...pathApplication("/a", backend.url),
    auth: { writer: { mode: "authorization" } },
  });
  const gateway = await followRegistry(registry);
  expect(await ask(`${gateway.url}/a`)).toBe(404);
  await gateway.reload({ ...consulAt(registry), authentication: { verification_secret: "s".repeat(32) } });
  expect(await ask(`${gateway.url}/a`)).toBe(403);
});

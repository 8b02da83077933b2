import { get } from "node:http";
import { describe, expect, test } from "vitest";
import { answerTo } from "../support/answer.js";
import { startBackend } from "../support/backend.js";
import { followRegistry } from "../support/following.js";
import { pathApplication, runCommand, startGateway, writeConfig } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { scrape } from "../support/metrics.js";
import { startRegistry } from "../support/registry.js";

/** Asks from one of the loopback addresses. */
async function askFrom(localAddress: string, url: string, headers = {}) {
  const answer = await answerTo(get(url, { localAddress, headers, agent: false }));
  return { status: answer.status, body: answer.bytes.toString(), cache: answer.headers["x-cache"] };
}

const statusFrom = async (...question: Parameters<typeof askFrom>) => (await askFrom(...question)).status;

test.each([1, 2])(
  "deny wins over allow, and the backend sees no refused client (%i workers)",
  async (workers) => {
    const seen: unknown[] = [];
    const backend = await startBackend((request, response) => {
      seen.push(request.headers["x-forwarded-for"]);
      response.end();
    });
    const app = {
      ...pathApplication("/", backend.url),
      allow: ["127.0.1.0/24", "127.0.2.1"],
      deny: "127.0.1.9",
    };
    const gateway = await startGateway({ applications: { app } }, { workers });

    expect(await statusFrom("127.0.1.1", gateway.url)).toBe(200);
    expect(await statusFrom("127.0.2.1", gateway.url)).toBe(200);
    expect(await statusFrom("127.0.1.9", gateway.url)).toBe(403);
    const refused = await askFrom("127.0.2.2", gateway.url, { "X-Forwarded-For": "127.0.1.1" });
    expect([refused.status, JSON.parse(refused.body).msg]).toEqual([403, "forbidden"]);
    expect(seen).toEqual(["127.0.1.1", "127.0.2.1"]);

    const metrics = await scrape(gateway);
    expect(metrics).toContain('proxy_refusals_total{application="app",reason="forbidden"} 2');
    expect(metrics).toContain('proxy_refusals_total{application="app",reason="not_authenticated"} 0');
  },
);

test("behind a trusted proxy, the client that it names decides", async () => {
  const app = { ...pathApplication("/", (await startBackend()).url), allow: ["10.0.0.0/8", "2001:db8::/32"] };
  const gateway = await startGateway({ proxy: { trusted_proxies: ["127.0.0.1"] }, applications: { app } });
  const statusOf = (hops: string) => statusFrom("127.0.0.1", gateway.url, { "X-Forwarded-For": hops });
  expect(await statusOf("10.0.0.1")).toBe(200);
  expect(await statusOf("::ffff:10.0.0.1")).toBe(200);
  expect(await statusOf("2001:db8::1")).toBe(200);
  expect(await statusOf("10.0.0.1, 192.0.2.1")).toBe(403);
  expect(await statusFrom("127.0.0.1", gateway.url)).toBe(403);
});

test("a refused client gets no cached answer and uses no quota, whatever its token", async () => {
  const backend = await startBackend((_request, response) => response.end("secret"));
  const app = {
    ...pathApplication("/", backend.url),
    deny: ["127.0.0.2"],
    caching: { enabled: true, ttl: 60 },
    rate_limiting: { burst: 2, window: "1h" },
  };
  const gateway = await startGateway({ authentication, applications: { app } });
  const { headers } = await putToken(gateway);
  expect(await askFrom("127.0.0.1", gateway.url, headers)).toMatchObject({ status: 200, cache: "MISS" });
  expect(await askFrom("127.0.0.2", gateway.url, headers)).toMatchObject({
    status: 403,
    body: expect.stringContaining("forbidden"),
  });
  expect(await statusFrom("127.0.0.1", gateway.url, headers)).toBe(200);
});

test("another spelling of the path does not get round it", async () => {
  const backend = await startBackend();
  const admin = { ...pathApplication("/admin", `${backend.url}/admin`), allow: ["127.0.0.2"] };
  const gateway = await startGateway({ applications: { admin, site: pathApplication("/", backend.url) } });
  const statuses = ["/admin", "/%61dmin", "/ADMIN", "/admin;x", "/Other"].map((path) =>
    statusFrom("127.0.0.1", gateway.url + path),
  );
  expect(await Promise.all(statuses)).toEqual([403, 403, 400, 400, 200]);
});

test("it comes from KV and from a reload, and explain shows it", async () => {
  const open = pathApplication("/file", (await startBackend()).url);
  const registry = await startRegistry();
  await registry.put("gw/applications/kv", { ...open, routing: { path: "/kv" }, deny: ["127.0.0.0/8"] });
  const gateway = await followRegistry(registry, { applications: { file: open } });
  await expect.poll(() => statusFrom("127.0.0.1", `${gateway.url}/kv`)).toBe(403);
  expect(await statusFrom("127.0.0.1", `${gateway.url}/file`)).toBe(200);

  const consul = { host: "127.0.0.1", port: registry.port };
  await gateway.reload({ consul, applications: { file: { ...open, allow: ["10.0.0.0/8"] } } });
  expect(await statusFrom("127.0.0.1", `${gateway.url}/file`)).toBe(403);
  const { stages } = await (await fetch(`${gateway.adminUrl}/explain?url=/file`)).json();
  expect(stages[1]).toEqual({ name: "allow_deny", detail: "allows only 10.0.0.0/8" });

  await gateway.reload({ consul, applications: { file: open } });
  expect(gateway.output()).toContain('the reload has turned off "applications.file.allow"');
});

describe("check", () => {
  const check = (keys: object) =>
    runCommand([
      "check",
      writeConfig({ applications: { app: { ...pathApplication("/", "http://b"), ...keys } } }),
    ]);

  test.each([
    [{ allow: [] }, /error: applications.app.allow: is empty/],
    [{ allow: null }, /error: applications.app.allow: is empty/],
    [{ allow: ["{{ `` }}"] }, /error: applications.app.allow: is empty/],
    [{ deny: ["10.0.0.0/8", "example.com"] }, /error: applications.app.deny\[1\]: must be an IP address/],
    [{ allow: "10.0.0.0/33" }, /error: applications.app.allow: must be an IP address/],
    [{ alow: ["10.0.0.0/8"] }, /error: applications.app.alow: unknown key; did you mean "allow"/],
  ])("refuses %j", async (keys, message) => {
    expect(await check(keys)).toMatchObject({ status: 1, stderr: expect.stringMatching(message) });
  });

  test.each([{ deny: [] }, { alloy: "steel" }, { allow: ["::1"], alow: ["10.0.0.0/8"] }])(
    "accepts %j",
    async (keys) => {
      expect((await check(keys)).status).toBe(0);
    },
  );
});

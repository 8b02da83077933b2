import { describe, expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway, type TestGateway } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { getOnce } from "../support/load.js";
import { scrape } from "../support/metrics.js";
import { describeWithRedis, startRedis, type TestRedis } from "../support/redis.js";

const BURST = 5;

/** A backend with limit headers of its own, and a configuration that puts it behind several limits. */
async function setUp(more: object = {}, on_store_error = "local") {
  const seen: string[] = [];
  const backend = await startBackend((request, response) => {
    seen.push(request.url ?? "");
    response.writeHead(200, {
      "X-RateLimit": "999",
      "X-RateLimit-Remaining": "998",
      "Access-Control-Allow-Origin": "https://app.example",
      "Cache-Control": "max-age=600",
    });
    response.end("ok");
  });
  const application = (name: string, settings: object) => ({
    [name]: { ...pathApplication(`/${name}`, backend.url), rate_limiting: true, ...settings },
  });
  const open = { auth: { disable: true } };
  const config = {
    authentication,
    rate_limiting: { burst: BURST, window: "1h", on_store_error },
    proxy: { trusted_proxies: ["127.0.0.1"], options: { enabled: true, cors: true } },
    applications: {
      ...application("open", open),
      ...application("guarded", {}),
      ...application("cached", { ...open, caching: { enabled: true } }),
      ...application("own", { ...open, rate_limiting: { burst: 2, window: "1h" } }),
      ...application("brief", { ...open, rate_limiting: { burst: 1, window: "300ms" } }),
      ...application("free", { ...open, rate_limiting: false }),
    },
    ...more,
  };
  return { config, seen };
}

const headersOf = (address: string, token?: string) => ({
  "X-Forwarded-For": address,
  ...(token && { Authorization: `Bearer ${token}` }),
});

/** On a connection of its own, so that requests spread over the workers. */
async function statusOf(gateway: TestGateway, path: string, address: string, token?: string) {
  return (await getOnce(gateway.url + path, { headers: headersOf(address, token) })).status;
}

/** Sends requests in parallel, and gives how many got each status. */
async function tally(count: number, send: (index: number) => Promise<number | undefined>) {
  const totals: Record<string, number> = {};
  for (const status of await Promise.all(Array.from({ length: count }, (_, index) => send(index)))) {
    totals[String(status)] = (totals[String(status)] ?? 0) + 1;
  }
  return totals;
}

describe("with the embedded store", () => {
  test("each client has exactly one quota over two workers", async () => {
    const { config, seen } = await setUp();
    const gateway = await startGateway(config, { workers: 2 });
    const from = (addresses: string[]) =>
      tally(20, (index) => statusOf(gateway, "/open", addresses[index % addresses.length] as string));

    expect(await tally(50, () => statusOf(gateway, "/open", "192.0.2.9"))).toEqual({ 200: 5, 429: 45 });
    expect(seen).toHaveLength(5);
    expect(await from(["2001:db8:0:1::1", "2001:db8:0:1:ffff::2"])).toEqual({ 200: 5, 429: 15 });
    expect(await from(["2001:db8:0:2::1"])).toEqual({ 200: 5, 429: 15 });
    expect(await from(["::ffff:192.0.2.1", "192.0.2.1"])).toEqual({ 200: 5, 429: 15 });

    const madeUp = (path: string, address: string) =>
      tally(20, (index) => statusOf(gateway, path, address, `made-up-${index}`));
    expect(await madeUp("/guarded", "192.0.2.2")).toEqual({ 403: 5, 429: 15 });
    expect(await madeUp("/open", "192.0.2.3")).toEqual({ 200: 5, 429: 15 });

    // A valid token has one quota from all addresses, the spent ones included.
    for (const sub of ["ada", "bob"]) {
      const { token } = await putToken(gateway, { sub });
      const totals = await tally(20, (index) => statusOf(gateway, "/guarded", `192.0.2.${index}`, token));
      expect(totals).toEqual({ 200: 5, 429: 15 });
    }
  });

  test("every answer tells the limit, and carries CORS once", async () => {
    const gateway = await startGateway((await setUp()).config);
    const ask = (path: string) => fetch(gateway.url + path, { headers: headersOf("192.0.2.1") });
    const names = ["x-ratelimit", "x-ratelimit-remaining", "access-control-allow-origin"];
    const summary = ({ status, headers }: Response) => [status, ...names.map((name) => headers.get(name))];

    expect(summary(await ask("/open"))).toEqual([200, "5", "4", "https://app.example"]);
    expect(summary(await ask("/guarded"))).toEqual([403, "5", "3", "*"]);
    for (const [remaining, cache] of [
      ["2", "MISS"],
      ["1", "HIT"],
      ["0", "HIT"],
    ]) {
      const answer = await ask("/cached");
      expect(summary(answer)).toEqual([200, "5", remaining, "https://app.example"]);
      expect(answer.headers.get("x-cache")).toBe(cache);
    }
    const refused = await ask("/cached");
    expect(summary(refused)).toEqual([429, "5", "0", "*"]);
    expect(await refused.json()).toMatchObject({ msg: "rate limit exceeded" });
    expect(refused.headers.get("retry-after")).toMatch(/^(35\d\d|3600)$/);

    expect(summary(await ask("/own"))).toEqual([200, "2", "1", "https://app.example"]);
    expect(summary(await ask("/free"))).toEqual([200, "999", "998", "https://app.example"]);
  });

  test("windows end, counts outlive a reload, and new numbers apply at once", async () => {
    const { config } = await setUp();
    const gateway = await startGateway(config, { workers: 2 });
    const ask = (path: string) => statusOf(gateway, path, "192.0.2.1");

    await expect.poll(() => ask("/brief")).toBe(429);
    await expect.poll(() => ask("/brief")).toBe(200);

    expect(await tally(20, () => ask("/open"))).toEqual({ 200: 5, 429: 15 });
    await gateway.reload({ ...config, proxy: { trusted_proxies: ["127.0.0.0/8"] } });
    expect(await tally(4, () => ask("/open"))).toEqual({ 429: 4 });
    await gateway.reload({ ...config, rate_limiting: { burst: 8, window: "1h" } });
    expect(await tally(20, () => ask("/open"))).toEqual({ 200: 8, 429: 12 });
  });
});

const OUTAGES = [
  ["killed", (redis: TestRedis) => redis.kill(), (redis: TestRedis) => redis.restart()],
  ["frozen", (redis: TestRedis) => redis.freeze(), (redis: TestRedis) => redis.thaw()],
] as const;

/** Two gateways with three workers between them, on one Redis. */
async function startPair(policy: string) {
  const redis = await startRedis();
  const { config, seen } = await setUp({ redis: redis.address }, policy);
  const [single, double] = await Promise.all([startGateway(config), startGateway(config, { workers: 2 })]);
  let clients = 0;
  const newClient = () => `2001:db8:${(++clients).toString(16)}::1`;
  const flood = (address = newClient(), path = "/open", token?: string) =>
    tally(50, (index) => statusOf(index % 2 ? single : double, path, address, token));
  const untilExact = () => expect.poll(() => flood()).toEqual({ 200: 5, 429: 45 });
  return { redis, seen, single, double, newClient, flood, untilExact };
}

describeWithRedis("with two gateways on one Redis", () => {
  test("exactly the burst passes, and every key expires", async () => {
    const { redis, seen, single, flood } = await startPair("local");
    expect(await flood()).toEqual({ 200: 5, 429: 45 });
    expect(seen).toHaveLength(5);
    const { token } = await putToken(single, { sub: "ada" });
    expect(await flood("192.0.2.1", "/guarded", token)).toEqual({ 200: 5, 429: 45 });

    const counters = (await redis.client.keys("*")).filter((key) => key !== `token_${token}`);
    expect(counters).toHaveLength(2);
    for (const key of counters) {
      expect(await redis.client.pttl(key)).toBeGreaterThan(0);
      expect(key).not.toContain(token);
    }
  });

  test.for(OUTAGES)("`local` goes on counting while Redis is %s", async ([, stop, resume]) => {
    const { redis, single, double, newClient, untilExact } = await startPair("local");
    await untilExact();
    const known = newClient();
    for (const gateway of [double, double, single]) expect(await statusOf(gateway, "/open", known)).toBe(200);

    await stop(redis);
    expect(await tally(10, () => statusOf(single, "/open", known))).toEqual({ 200: 2, 429: 8 });
    const stranger = newClient();
    const totals = await tally(30, () => statusOf(double, "/open", stranger));
    expect(totals).toEqual({ 200: BURST, 429: 30 - BURST });

    await resume(redis);
    await untilExact();
  });

  test.for(OUTAGES)("`reject` answers 503 while Redis is %s", async ([, stop, resume]) => {
    const { redis, seen, single, flood, untilExact } = await startPair("reject");
    await untilExact();
    const forwarded = seen.length;

    await stop(redis);
    expect(await flood()).toEqual({ 503: 50 });
    const answer = await fetch(`${single.url}/own`);
    expect(await answer.json()).toMatchObject({ msg: "service unavailable" });
    expect(answer.headers.get("x-ratelimit")).toBe("2");
    expect(seen).toHaveLength(forwarded);
    expect(await statusOf(single, "/free", "192.0.2.1")).toBe(200);
    const metrics = () => scrape(single);
    await expect.poll(metrics).toMatch(/proxy_errors\S*"open",reason="store_unavailable"} [1-9]/);

    await resume(redis);
    await untilExact();
  });
});

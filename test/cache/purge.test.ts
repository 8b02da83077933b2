import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { startGateway } from "../support/gateway.js";
import { describeWithRedis, startRedis } from "../support/redis.js";
import { cached, FRESH, type Headers, send, useSite } from "../support/sites/cache.js";

const { resource } = useSite();

test.each(["POST", "PUT", "PATCH", "DELETE"])(
  "%s purges its URL, for all variants and users",
  async (method) => {
    const page = resource(FRESH);
    const callers: Headers[] = [{}, { Accept: "text/plain" }, { Cookie: "id=1" }];
    for (const headers of callers) await page.get(headers);
    await page.send("GET", {}, "?other");
    expect((await page.send(method)).cache).toBe("PURGED");
    for (const headers of callers) expect((await page.get(headers)).cache).toBe("MISS");
    expect((await page.send("GET", {}, "?other")).cache).toBe("HIT");
  },
);

test("Location and Content-Location are purged on the same host only", async () => {
  const [own, foreign] = [resource(FRESH), resource(FRESH)];
  for (const page of [own, foreign]) await page.get();
  await resource({ Location: own.name, "Content-Location": `http://other.test${foreign.path}` }).send("POST");
  expect([(await own.get()).cache, (await foreign.get()).cache]).toEqual(["MISS", "HIT"]);
});

test("a MOVE purges its Destination, also behind a proxy that strips a prefix", async () => {
  const edge = { "X-Forwarded-Prefix": "/edge" };
  const [moved, named] = [resource(FRESH), resource(FRESH)];
  for (const page of [moved, named]) await page.get(edge);
  await resource({ Location: named.name }).send("MOVE", { ...edge, Destination: `/edge${moved.path}` });
  expect([(await moved.get(edge)).cache, (await named.get(edge)).cache]).toEqual(["MISS", "MISS"]);
});

test("a refused request purges nothing, nor does any without auto_flush", async () => {
  const refusing = resource((response, call) => response.writeHead(call === 1 ? 200 : 403, FRESH).end());
  for (const page of [refusing, resource(FRESH, "manual")]) {
    await page.get();
    expect((await page.send("POST")).cache).toBe("PASS");
    expect((await page.get()).cache).toBe("HIT");
  }
});

/** A backend whose one page is its number of writes. */
async function startCounter() {
  let writes = 0;
  const { url } = await startBackend(({ method }, response) => {
    if (method === "POST") writes++;
    response.writeHead(200, FRESH).end(`${writes}`);
  });
  return { url, applications: { a: cached("/", url) } };
}

/** Connections go to the workers in turn, so a few reach them all. */
async function seenAt(port: number) {
  const seen = new Set<string>();
  for (let count = 0; count < 6; count++) {
    const { cache, body } = await send(port, "/");
    seen.add(`${cache} ${body}`);
  }
  return [...seen].join();
}

test("a reload keeps the cache, unless it changes the application", async () => {
  const { url, applications } = await startCounter();
  const gateway = await startGateway({ applications });
  await send(gateway.port, "/");
  await gateway.reload({
    applications: { ...applications, b: cached("/b", url) },
    proxy: { options: { cors: true } },
  });
  expect((await send(gateway.port, "/")).cache).toBe("HIT");
  await gateway.reload({ applications: { a: cached("/", `${url}/v2`) } });
  expect((await send(gateway.port, "/")).cache).toBe("MISS");
});

test("a purge reaches every worker", async () => {
  const { url, applications } = await startCounter();
  const { port, adminUrl } = await startGateway({ applications }, { workers: 2 });
  await expect.poll(() => seenAt(port)).toBe("HIT 0");
  await send(port, "/", {}, "POST");
  await expect.poll(() => seenAt(port)).toBe("HIT 1");

  await fetch(url, { method: "POST" });
  expect(await seenAt(port)).toBe("HIT 1");
  await fetch(`${adminUrl}/cache`, { method: "DELETE" });
  await expect.poll(() => seenAt(port)).toBe("HIT 2");
});

describeWithRedis("two gateways on one Redis", () => {
  test.each(["killed", "frozen"])("share purges, also those made while it was %s", async (outage) => {
    const [redis, { applications }] = await Promise.all([startRedis(), startCounter()]);
    const config = { applications, redis: redis.address };
    const [here, there] = await Promise.all([startGateway(config), startGateway(config)]);
    await expect.poll(() => seenAt(there.port)).toBe("HIT 0");
    await send(here.port, "/", {}, "POST");
    for (const { port } of [here, there]) await expect.poll(() => seenAt(port)).toBe("HIT 1");

    await (outage === "killed" ? redis.kill() : redis.freeze());
    expect((await send(here.port, "/", {}, "POST")).cache).toBe("PURGED");
    expect((await send(here.port, "/")).body).toBe("2");
    await here.waitForOutput(/cache purges do not reach other workers/);
    expect((await send(there.port, "/")).status).toBe(200);

    await (outage === "killed" ? redis.restart() : redis.thaw());
    await expect.poll(() => seenAt(there.port)).toBe("HIT 2");
  });
});

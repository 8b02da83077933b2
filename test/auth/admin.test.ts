import { generateKeyPairSync } from "node:crypto";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { ask } from "../support/following.js";
import {
  pathApplication,
  runCommand,
  startGateway,
  type TestGateway,
  writeConfig,
} from "../support/gateway.js";
import { authentication, signJwt } from "../support/identity.js";
import { freePort } from "../support/ports.js";
import { describeWithRedis, startRedis } from "../support/redis.js";

interface Listed {
  jwt: string;
  token: string;
  href: string;
}

function send(
  { adminUrl }: TestGateway,
  method: string,
  path: string,
  body: string,
  type = "application/jwt",
) {
  return fetch(adminUrl + path, { method, body, headers: { "content-type": type } });
}

const list = async ({ adminUrl }: TestGateway) =>
  (await (await fetch(`${adminUrl}/tokens`)).json()) as Listed[];

async function statusWith({ url }: TestGateway, token: string) {
  const response = await fetch(`${url}/a`, {
    headers: { authorization: `Bearer ${token}`, connection: "close" },
  });
  await response.arrayBuffer();
  return response.status;
}

async function protectedConfig() {
  return { authentication, applications: { a: pathApplication("/a", (await startBackend()).url) } };
}

test.each([1, 2])("a token is issued, used, listed and revoked, with %i workers", async (workers) => {
  const gateway = await startGateway(await protectedConfig(), { workers, args: ["-debug"] });
  expect(await list(gateway)).toEqual([]);
  const jwt = signJwt({ sub: "ada", exp: 4_102_444_800 });
  const issued = await send(gateway, "POST", "/tokens", ` ${jwt}\r\n`, "Application/JWT; charset=utf-8");
  const { token, expires } = (await issued.json()) as { token: string; expires: string };
  expect(token).toMatch(/^[A-Z2-7]{52}====$/);
  expect(Date.parse(expires)).toBe(4_102_444_800_000);
  expect([await statusWith(gateway, token), await statusWith(gateway, token)]).toEqual([200, 200]);

  const href = `${gateway.adminUrl}/tokens/${encodeURIComponent(token)}`;
  expect(await list(gateway)).toEqual([{ jwt, token, href }]);
  expect((await fetch(`${gateway.adminUrl}/tokens`, { method: "HEAD" })).status).toBe(200);
  expect((await fetch(href, { method: "DELETE" })).status).toBe(204);
  await expect.poll(() => statusWith(gateway, token)).toBe(403);
  expect(await list(gateway)).toEqual([]);
  expect(await gateway.stop()).toBe(0);
  expect(gateway.output()).not.toContain(token);
  expect(gateway.output()).not.toMatch(/ (warn|error) |Error/);
});

test("PUT takes any name, decoded once, and bad requests store nothing", async () => {
  const gateway = await startGateway(await protectedConfig());
  const jwt = signJwt({ sub: "ada" });
  const names = ["a==", "a/b", "100%", "%2F", "a+b c", "ü?#", "__proto__", "/tokens/x", "n".repeat(1024)];
  for (const token of names) {
    const response = await send(gateway, "PUT", `/tokens/${encodeURIComponent(token)}?x=1`, jwt);
    expect(await response.json()).toMatchObject({ token });
  }
  const refusals: [number, string, ...Parameters<typeof send>][] = [
    [400, "invalid token", gateway, "POST", "/tokens", ""],
    [400, "invalid token", gateway, "PUT", "/tokens/a==", `${jwt.slice(0, -20)}${"A".repeat(20)}`],
    [400, "invalid token", gateway, "POST", "/tokens", signJwt({ exp: 1 })],
    [400, "invalid token name", gateway, "PUT", "/tokens/100%", jwt],
    [400, "invalid token name", gateway, "PUT", "/tokens/", jwt],
    [400, "invalid token name", gateway, "PUT", `/tokens/${"n".repeat(1025)}`, jwt],
    [413, "payload too large", gateway, "POST", "/tokens", "x".repeat(70_000)],
    [415, "unsupported media type", gateway, "POST", "/tokens", jwt, "application/jwt+json"],
  ];
  for (const [status, msg, ...request] of refusals) {
    const response = await send(...request);
    expect([response.status, await response.json()]).toEqual([status, { msg, reason: expect.any(String) }]);
  }
  const body = new Blob(["x".repeat(70_000)]).stream();
  const chunked = {
    method: "POST",
    body,
    duplex: "half",
    headers: { "content-type": "application/jwt" },
  } as const;
  expect((await fetch(`${gateway.adminUrl}/tokens`, chunked)).status).toBe(413);

  const listed = await list(gateway);
  expect(listed.map((each) => [each.token, each.jwt]).sort()).toEqual(
    names.map((name) => [name, jwt]).sort(),
  );
  for (const { href } of listed) await fetch(href, { method: "DELETE" });
  expect(await list(gateway)).toEqual([]);
});

test("tokens need `authentication`, lie behind the guards, and are not on the monitor port", async () => {
  const gateway = await startGateway({});
  const jwt = signJwt({});
  expect((await send(gateway, "POST", "/tokens", jwt)).status).toBe(409);
  await gateway.reload({
    authentication: { verification_key_url: `http://127.0.0.1:${await freePort()}/key` },
  });
  expect((await send(gateway, "POST", "/tokens", jwt)).status).toBe(503);
  await gateway.reload({ authentication });
  expect((await send(gateway, "POST", "/tokens", jwt)).status).toBe(200);
  expect(await ask(`${gateway.monitorUrl}/tokens`)).toBe(404);
  const foreign = await fetch(`${gateway.adminUrl}/tokens`, { headers: { origin: "http://other.example" } });
  expect(foreign.status).toBe(403);
  await gateway.reload({ authentication, admin: { token: "secret" } });
  expect(await ask(`${gateway.adminUrl}/tokens`)).toBe(401);
  expect((await fetch(`${gateway.adminUrl}/cache`, { method: "DELETE" })).status).toBe(401);
});

test("a private key in place of the public one stops the start, and is not printed", async () => {
  const key = generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" }).toString();
  const { status, output } = await runCommand([
    "-config",
    writeConfig({ authentication: { verification_key: key } }),
  ]);
  expect(status).toBe(1);
  expect(output).toMatch(/authentication.verification_key: .*private/i);
  expect(output).not.toContain(key.split("\n")[1]);
});

async function startCaching(workers: number, config: object = {}) {
  let version = 1;
  const backend = await startBackend((_request, response) => response.end(String(version)));
  const a = { ...pathApplication("/a", backend.url), caching: { enabled: true, ttl: 600 } };
  const gateway = await startGateway({ applications: { a }, ...config }, { workers });
  /** New connections go to the workers in turn. */
  const seen = async () => {
    const answers = new Set<string | number>();
    for (let sent = 0; sent < 4; sent++) answers.add(await ask(`${gateway.url}/a`));
    return [...answers];
  };
  const purge = async () => (await fetch(`${gateway.adminUrl}/cache`, { method: "DELETE" })).status;
  return { gateway, seen, purge, change: () => version++ };
}

test.each([1, 2])("DELETE /cache and an unsafe request reach all of %i workers", async (workers) => {
  const { gateway, seen, purge, change } = await startCaching(workers);
  await seen();
  change();
  expect(await seen()).toEqual(["1"]);
  expect(await purge()).toBe(204);
  expect(await seen()).toEqual(["2"]);
  change();
  await fetch(`${gateway.url}/a`, { method: "POST" });
  await expect.poll(seen).toEqual(["3"]);
});

describeWithRedis("with Redis", () => {
  test("DELETE /cache reaches another gateway, and says so when it cannot", async () => {
    const redis = await startRedis();
    const config = { redis: redis.address };
    const [one, other] = await Promise.all([startCaching(1, config), startCaching(2, config)]);
    await other.seen();
    other.change();
    expect(await one.purge()).toBe(204);
    await expect.poll(other.seen).toEqual(["2"]);
    await redis.kill();
    other.change();
    expect(await other.purge()).toBe(503);
    expect(await other.seen()).toEqual(["3"]);
  });

  test("a reload moves to Redis and back, and an outage is a 503", async () => {
    const [redis, config, jwt] = [await startRedis(), await protectedConfig(), signJwt()];
    const gateway = await startGateway(config, { workers: 2 });
    await send(gateway, "PUT", "/tokens/embedded", jwt);
    await gateway.reload({ ...config, redis: redis.address });
    await send(gateway, "PUT", "/tokens/shared", jwt);
    expect(await redis.client.hget("token_shared", "jwt")).toBe(jwt);
    expect([await statusWith(gateway, "shared"), await statusWith(gateway, "embedded")]).toEqual([200, 403]);

    await redis.kill();
    expect((await send(gateway, "POST", "/tokens", jwt)).status).toBe(503);
    expect(await ask(`${gateway.adminUrl}/tokens`)).toBe(503);
    await gateway.reload(config);
    await expect.poll(() => statusWith(gateway, "embedded")).toBe(200);
  });

  test("100,000 tokens are listed once each, and traffic flows while the list waits for its reader", async () => {
    const [redis, config, jwt] = [await startRedis(), await protectedConfig(), signJwt()];
    const fill =
      "for n = 1, 100000 do redis.call('hset', 'token_t' .. n, 'token', 't' .. n, 'jwt', ARGV[1]) end";
    await redis.client.eval(fill, 0, jwt);
    const gateway = await startGateway({ ...config, redis: redis.address });
    const unread = await fetch(`${gateway.adminUrl}/tokens`);
    expect(await statusWith(gateway, "t7")).toBe(200);
    const names = ((await unread.json()) as Listed[]).map(({ token }) => token);
    expect([names.length, new Set(names).size]).toEqual([100_000, 100_000]);
    expect(await redis.client.info("commandstats")).not.toContain("cmdstat_keys");
  }, 60_000);
});

import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { authentication, putToken, signJwt } from "../support/identity.js";
import { freePort } from "../support/ports.js";
import { describeWithRedis, startRedis } from "../support/redis.js";

async function setUp() {
  const arrived: unknown[] = [];
  const redis = await startRedis();
  const backend = await startBackend(({ url, headers }, response) => {
    if (url !== "/open") arrived.push(headers["x-jwt"]);
    response.end(headers["x-jwt"]);
  });
  const config = {
    authentication,
    redis: redis.address,
    applications: {
      shop: pathApplication("/shop", backend.url),
      blog: pathApplication("/blog", backend.url),
      open: {
        ...pathApplication("/open", `${backend.url}/open`),
        auth: { disable: true },
        rate_limiting: { burst: 100_000, window: "1h" },
      },
    },
  };
  const [one, two] = await Promise.all([startGateway(config), startGateway(config, { workers: 2 })]);
  return { redis, one, two, arrived };
}

/** The JWT that the backend got, or else the status. */
async function ask({ url }: { url: string }, token: string, path = "/shop") {
  const response = await fetch(url + path, { headers: { Authorization: `Bearer ${token}` } });
  const text = await response.text();
  return response.ok ? text : response.status;
}

/** Asks until the outcome is `wanted`. No request that starts a second from now may have another. */
async function expectWithinASecond(request: () => Promise<unknown>, wanted: unknown) {
  const deadline = performance.now() + 1000;
  for (let late = false; !late; ) {
    late = performance.now() > deadline;
    const outcome = await request();
    if (late) expect(outcome).toBe(wanted);
  }
}

describeWithRedis("two gateways on one Redis", () => {
  test("a token works at once on the other; replacing and revoking take under a second", async () => {
    const { one, two } = await setUp();
    expect(await ask(two, "shared")).toBe(403);
    const { jwt } = await putToken(one, {}, "shared");
    expect(await ask(two, "shared")).toBe(jwt);
    const replaced = await putToken(one, { sub: "bob" }, "shared");
    await expectWithinASecond(() => ask(two, "shared"), replaced.jwt);
    await fetch(`${one.adminUrl}/tokens/shared`, { method: "DELETE" });
    await expectWithinASecond(() => ask(two, "shared"), 403);
  });

  test("tokens that the Go program left work, and are still verified", async () => {
    const { redis, one, arrived } = await setUp();
    const jwt = signJwt();
    const leave = (token: string, fields: object) =>
      redis.client.hset(`token_${token}`, { token, jwt, applications: "", ...fields });
    await leave("all", {});
    await leave("some", { applications: "wiki;blog" });
    await leave("expired", { jwt: signJwt({ exp: 1 }) });
    await leave("forged", { jwt: signJwt({}, { alg: "none" }) });
    expect([await ask(one, "all"), await ask(one, "some", "/blog")]).toEqual([jwt, jwt]);
    for (const token of ["some", "expired", "forged"]) expect(await ask(one, token)).toBe(403);
    expect(arrived).toEqual([jwt, jwt]);
  });

  test.each([
    ["kill", "restart"],
    ["freeze", "thaw"],
  ] as const)("%s Redis: 503, and nothing unauthenticated passes; then %s it", async (breakIt, mendIt) => {
    const { redis, one, two, arrived } = await setUp();
    const { token, jwt } = await putToken(one);
    for (const gateway of [one, two]) expect(await ask(gateway, token)).toBe(jwt);
    await redis[breakIt]();
    await Promise.all(
      [one, two].map(async (gateway) => {
        await expectWithinASecond(() => ask(gateway, token), 503);
        expect(await ask(gateway, "made-up")).toBe(503);
        expect(await ask(gateway, "")).toBe(403);
        expect(await ask(gateway, token, "/open")).toBe("");
      }),
    );
    await redis[mendIt]();
    await redis.client.hset(`token_${token}`, { token, jwt, applications: "" });
    for (const gateway of [one, two]) await expect.poll(() => ask(gateway, token)).toBe(jwt);
    expect(new Set(arrived)).toEqual(new Set([jwt]));
  });

  test("without its keys a gateway starts, and answers 503 to a stored token", async () => {
    const [redis, backend] = await Promise.all([startRedis(), startBackend()]);
    await redis.client.hset("token_t", { token: "t", jwt: signJwt(), applications: "" });
    const gateway = await startGateway({
      authentication: { verification_key_url: `http://127.0.0.1:${await freePort()}/keys` },
      redis: redis.address,
      applications: { shop: pathApplication("/shop", backend.url) },
    });
    expect([await ask(gateway, "t"), await ask(gateway, "unknown")]).toEqual([503, 403]);
  });
});

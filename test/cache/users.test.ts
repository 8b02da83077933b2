import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { startGateway } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { cached, type Headers, send } from "../support/sites/cache.js";

/** The backend answers with the credentials that it saw, and with the headers that the query names. */
async function setUp() {
  const backend = await startBackend(({ url = "", headers }, response) => {
    response.writeHead(200, Object.fromEntries(new URLSearchParams(url.split("?")[1])));
    response.end(headers["x-jwt"] ?? headers.authorization ?? headers.cookie ?? "anonymous");
  });
  const gateway = await startGateway({
    authentication,
    applications: {
      closed: cached("/closed", backend.url, { ttl: 600 }),
      open: { ...cached("/open", backend.url, { ttl: 600 }), auth: { disable: true } },
    },
  });
  const [alice, bob] = [await putToken(gateway), await putToken(gateway, { sub: "bob" })];
  const get = (path: string, headers?: Headers) => send(gateway.port, path, headers);
  return { gateway, alice, bob, get };
}

test("nobody gets another's answer, wherever the token is", async () => {
  const { gateway, alice, bob, get } = await setUp();
  const ways = [
    (path: string, token: string) => get(path, { Authorization: `Bearer ${token}` }),
    (path: string, token: string) => get(path, { Cookie: `ACCESSTOKEN=${token}` }),
    (path: string, token: string) => get(`${path}&access_token=${token}`),
  ];
  const queries = [
    "cache-control=max-age=60",
    "cache-control=max-age=60,must-revalidate",
    "cache-control=public,max-age=60&vary=authorization",
    "only=ttl",
  ];
  for (const [way, ask] of ways.entries()) {
    for (const query of queries) {
      const path = `/closed/me${way}?${query}`;
      for (const cache of ["MISS", "HIT"])
        for (const { token, jwt } of [alice, bob])
          expect(await ask(path, token)).toMatchObject({ cache, body: jwt });
      expect((await get(path)).status).toBe(403);
    }
  }

  const { jwt } = await putToken(gateway, { sub: "carol" }, alice.token);
  await expect.poll(async () => (await get("/closed/me0?only=ttl", alice.headers)).body).toBe(jwt);
});

test("an API key is a credential, and a targeted field does not share what is private", async () => {
  const { alice, bob, get } = await setUp();
  await get("/open/key", { "X-Api-Key": "one" });
  expect((await get("/open/key", { "X-Api-Key": "two" })).cache).toBe("MISS");

  const path = "/closed/me?cache-control=private&cdn-cache-control=public,max-age=60";
  await get(path, alice.headers);
  expect((await get(path, bob.headers)).body).toBe(bob.jwt);
});

test("only what is marked as shared crosses credentials", async () => {
  const { alice, bob, get } = await setUp();
  const callers: [Headers, string][] = [
    [{}, "anonymous"],
    [{ Cookie: "id=1" }, "id=1"],
    [{ Cookie: "id=2" }, "id=2"],
    [{ Authorization: "Basic YTph" }, "Basic YTph"],
  ];
  for (const cache of ["MISS", "HIT"])
    for (const [headers, body] of callers)
      expect(await get("/open/me", headers)).toMatchObject({ cache, body });

  for (const mark of ["public", "s-maxage=60"]) {
    const path = `/closed/news?cache-control=${mark}`;
    await get(path, alice.headers);
    expect((await get(path, bob.headers)).cache).toBe("HIT");
    expect((await get(path)).status).toBe(403);
  }
});

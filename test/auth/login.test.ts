import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { pathApplication, startGateway } from "../support/gateway.js";
import { authentication, signJwt } from "../support/identity.js";
import { freePort } from "../support/ports.js";
import {
  fetchWithToken,
  logIn,
  PASSWORD,
  type Script,
  startProvider,
  type TestProvider,
  TOKEN,
} from "../support/provider.js";
import { type SharedGateway, startSharedGateway } from "../support/shared-gateway.js";

const jwt = await signJwt({ sub: "ada" });
const CREDENTIALS = JSON.stringify({ username: "ada", password: PASSWORD });
let provider: TestProvider;
let gateway: SharedGateway;

const config = (settings: object, applications = {}) => ({
  applications: { app: pathApplication("/app", `${provider.url}/whoami`), ...applications },
  authentication: {
    ...authentication,
    enable_cors: true,
    provider: { allow_authentication: true, ...settings },
  },
});
const send = (init: RequestInit) =>
  fetch(`http://127.0.0.1:${gateway.port}/authenticate`, { method: "POST", ...init });

beforeAll(async () => {
  provider = await startProvider();
  gateway = await startSharedGateway(config({ url: `${provider.url}/idp/`, parameters: { ttl: 60 } }));
});
beforeEach(() => provider.play());
afterAll(() => Promise.all([gateway.stop(), provider.stop()]));

test("a sign-in gives a token that opens applications", async () => {
  const answer = await logIn(gateway, { username: "ada", password: PASSWORD, ttl: 9999, admin: true });
  const body = await answer.json();
  expect(body).toEqual({ token: expect.stringMatching(TOKEN), expires: "2100-01-01T00:00:00Z" });
  expect(answer.headers.get("cache-control")).toBe("no-store");
  expect(provider.requests).toMatchObject([
    { url: "/idp/authenticate", headers: { accept: "application/jwt" } },
  ]);
  expect(JSON.parse(provider.requests[0].body)).toEqual({ ttl: 60, username: "ada", password: PASSWORD });
  expect(await (await fetchWithToken(gateway, "/app", body.token)).text()).toMatch(/^eyJ/);
});

describe("the provider's answer", () => {
  test.each([401, 403])("%i is a refusal, of which nothing passes", async (status) => {
    provider.play((response) => response.writeHead(status, { "Set-Cookie": "a=b" }).end("no such user"));
    const answer = await logIn(gateway);
    expect([answer.status, await answer.text()]).toEqual([403, '{"msg":"invalid credentials"}']);
    expect(answer.headers.has("set-cookie")).toBe(false);
  });

  test("202 passes with its JSON and none of its headers", async () => {
    const json = '{"factor": "totp", "id": 12345678901234567890}';
    provider.play((response) => response.writeHead(202, { "X-JWT": jwt }).end(json));
    const answer = await logIn(gateway);
    expect([answer.status, await answer.text(), answer.headers.get("x-jwt")]).toEqual([202, json, null]);
  });

  test("may be compressed and end in a line break", async () => {
    provider.play((response) =>
      response.writeHead(201, { "Content-Encoding": "gzip" }).end(gzipSync(`${jwt}\n`)),
    );
    expect(await (await logIn(gateway)).json()).toMatchObject({ token: expect.stringMatching(TOKEN) });
  });

  test.each<[string, Script]>([
    ["an error", (response) => response.writeHead(500).end(jwt)],
    ["a redirect", (response) => response.writeHead(307, { Location: "/elsewhere" }).end()],
    ["a forged JWT", (response) => response.end(`${jwt.slice(0, -8)}AAAAAAAA`)],
    ["an empty body", (response) => response.writeHead(204).end()],
    ["a huge body", (response) => response.end(jwt + " ".repeat(2 << 20))],
    ["a body that breaks off", (response) => response.write(jwt, () => response.destroy())],
    ["a JWT in the 202", (response) => response.writeHead(202).end(`{"a":["\\u0065${jwt.slice(1)}"]}`)],
  ])("is a 502 for %s", async (_name, script) => {
    provider.play(script);
    const answer = await logIn(gateway);
    expect([answer.status, provider.requests.length]).toEqual([502, 1]);
    expect(await answer.text()).not.toContain(jwt.split(".")[1]);
  });
});

test.each([
  [400, "broken JSON", "{", "application/json"],
  [400, "a list", "[]", "application/json"],
  [400, "no password", '{"username":"ada"}', "application/json"],
  [400, "an object as password", '{"username":"ada","password":{"$ne":""}}', "application/json"],
  [413, "a large body", CREDENTIALS + " ".repeat(70_000), "application/json"],
  [415, "a form", "username=ada&password=x", "application/x-www-form-urlencoded"],
])("answers %i to %s without asking the provider", async (status, _name, body, type) => {
  const answer = await send({ body, headers: { "Content-Type": type } });
  expect([answer.status, provider.requests]).toEqual([status, []]);
});

test("takes JSON without a type, or with the one that fetch gives it", async () => {
  expect((await send({ body: Buffer.from(CREDENTIALS) })).status).toBe(200);
  expect((await send({ body: CREDENTIALS })).status).toBe(200);
});

test("answers preflights, refuses other methods, and lets browsers read both", async () => {
  const [preflight, get] = [await send({ method: "OPTIONS" }), await send({ method: "GET" })];
  expect([preflight.status, get.status, get.headers.get("allow")]).toEqual([204, 405, "POST, OPTIONS"]);
  for (const { headers } of [preflight, get]) {
    expect(headers.get("access-control-allow-origin")).toBe("*");
    expect(headers.get("access-control-allow-headers")).toContain("Content-Type");
  }
});

test("follows the configuration: a provider by name, one that is down, and none", async () => {
  const backend = { url: `${provider.url}/v1`, username: "gateway", password: "s" };
  const own = await startGateway(
    config({ service: "idp" }, { idp: { routing: { type: "path", path: "/idp" }, backend } }),
  );
  expect((await logIn(own)).status).toBe(200);
  const authorization = `Basic ${btoa("gateway:s")}`;
  expect(provider.requests).toMatchObject([{ url: "/v1/authenticate", headers: { authorization } }]);

  await own.reload(config({ url: `http://127.0.0.1:${await freePort()}` }));
  const down = await logIn(own);
  expect([down.status, await down.text()]).toEqual([503, expect.not.stringContaining("127.0.0.1")]);
  await own.waitForOutput(/the provider cannot be reached/);
  expect(own.output()).not.toContain(PASSWORD);

  await own.reload(config({ url: provider.url, allow_authentication: false }));
  expect((await logIn(own)).status).toBe(404);
});

import type { OutgoingHttpHeaders } from "node:http";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect, test } from "vitest";
import { pathApplication } from "../support/gateway.js";
import { authentication, signJwt } from "../support/identity.js";
import { fetchWithToken, startProvider, type TestProvider, TOKEN } from "../support/provider.js";
import { connectRaw, requestHead } from "../support/raw.js";
import { type SharedGateway, startSharedGateway } from "../support/shared-gateway.js";

const jwt = await signJwt({ sub: "ada" });
const forged = `${jwt.slice(0, -8)}AAAAAAAA`;
const AS_BODY = { "Content-Type": "application/jwt" };
const IN_JSON = { "Content-Type": "application/json", "X-Gateway-BodyToken": "token" };
let provider: TestProvider;
let gateway: SharedGateway;

beforeAll(async () => {
  provider = await startProvider();
  gateway = await startSharedGateway({
    applications: {
      idp: pathApplication("/idp", provider.url),
      app: pathApplication("/app", `${provider.url}/whoami`),
      beside: { ...pathApplication("/beside", `${provider.url}/v2`), auth: { disable: true } },
    },
    authentication: { ...authentication, provider: { url: provider.url } },
  });
});
afterAll(() => Promise.all([gateway.stop(), provider.stop()]));

function relay(
  headers: OutgoingHttpHeaders,
  body: string | Buffer = "",
  status = 200,
  init: RequestInit = {},
) {
  provider.play((response) => response.writeHead(status, headers).end(body));
  return fetch(`http://127.0.0.1:${gateway.port}/idp/x`, { redirect: "manual", ...init });
}

test.each([
  ["plain", AS_BODY, jwt],
  ["with parameters", { "Content-Type": "Application/JWT; charset=utf-8" }, `${jwt}\r\n`],
  ["compressed twice", { ...AS_BODY, "Content-Encoding": "gzip, br" }, brotliCompressSync(gzipSync(jwt))],
])("a JWT as the body, %s, becomes a token that works", async (_name, headers, body) => {
  const answer = await relay({ ...headers, ETag: '"1"', "Cache-Control": "public, max-age=60" }, body);
  expect(Object.fromEntries(answer.headers)).toMatchObject({
    "content-type": "text/plain",
    "cache-control": "no-store",
  });
  expect(answer.headers.has("etag")).toBe(false);
  expect(await (await fetchWithToken(gateway, "/app", await answer.text())).text()).toBe(jwt);
});

test("member, header and cookie are swapped at once, on any status, and all else stays", async () => {
  const json = (value: string) =>
    `{ "n": 12345678901234567890, "é": {"token": "csrf"}, "t\\u006fken" : "${value}", "copy": "${value}" }`;
  const cookies = (value: string) => ["other=1", `session=${value}; Path=/; HttpOnly; SameSite=Lax`];
  const marks = { ...IN_JSON, "X-Gateway-HeaderToken": "x-auth", "X-Gateway-CookieToken": "session" };
  const answer = await relay(
    { ...marks, "X-Auth": `Bearer ${jwt}`, "Set-Cookie": cookies(jwt) },
    json(jwt),
    409,
  );
  const text = await answer.text();
  const { token } = JSON.parse(text);
  expect(token).toMatch(TOKEN);
  expect([answer.status, text, answer.headers.get("x-auth")]).toEqual([409, json(token), `Bearer ${token}`]);
  expect(answer.headers.getSetCookie()).toEqual(cookies(token));
  expect([...answer.headers.keys()].filter((name) => name.startsWith("x-gateway"))).toEqual([]);
});

test.each([
  ["an absent member", IN_JSON, '{"error":"wrong password"}'],
  ["an empty member", IN_JSON, '{"token":"","token":null}'],
  ["an empty body", IN_JSON, ""],
  ["an absent header", { "X-Gateway-HeaderToken": "X-Auth" }, "no"],
  ["an emptied cookie", { "X-Gateway-CookieToken": "s", "Set-Cookie": "s=; Path=/" }, "bye"],
  ["a removed cookie", { "X-Gateway-CookieToken": "s", "Set-Cookie": "s=deleted; Max-Age=0" }, "bye"],
  ["a large page without marks", {}, "x".repeat(9 << 20)],
])("%s passes", async (_name, headers, body) => {
  const answer = await relay(headers, body, 401);
  expect([answer.status, (await answer.text()) === body]).toEqual([401, true]);
});

test.each<[string, OutgoingHttpHeaders, string | Buffer]>([
  ["a forged body", AS_BODY, forged],
  ["a forged header", { "X-Gateway-HeaderToken": "X-Auth", "X-Auth": forged }, ""],
  ["a forged cookie", { "X-Gateway-CookieToken": "s", "Set-Cookie": `s=${forged}; Max-Age=0` }, ""],
  ["a JWT in another cookie", { "X-Gateway-CookieToken": "s", "Set-Cookie": `S=${jwt}` }, ""],
  ["a JWT in another member", IN_JSON, `{"Token":"${jwt}"}`],
  ["a member that is a list", IN_JSON, `{"token":["${jwt}"]}`],
  ["broken JSON", IN_JSON, `{"token":"${jwt}"`],
  ["an unknown coding", { ...AS_BODY, "Content-Encoding": "zstd" }, jwt],
  ["a false coding", { ...AS_BODY, "Content-Encoding": "gzip" }, jwt],
  ["a large body", IN_JSON, `{"token":"${jwt}"}${" ".repeat(9 << 20)}`],
  [
    "a body that unpacks large",
    { ...AS_BODY, "Content-Encoding": "gzip" },
    gzipSync(jwt + " ".repeat(9 << 20)),
  ],
])("%s is a 502", async (_name, headers, body) => {
  const answer = await relay(headers, body);
  expect(answer.status).toBe(502);
  expect(JSON.stringify([...answer.headers, await answer.text()])).not.toContain(jwt.split(".")[1]);
});

test("no request header skips the swap", async () => {
  const headers = {
    "X-No-Rewrite": "1",
    Range: "bytes=0-99",
    "If-None-Match": "*",
    "Accept-Encoding": "zstd, gzip",
  };
  expect(await (await relay(AS_BODY, jwt, 200, { headers })).text()).toMatch(TOKEN);
  const seen = provider.requests[0].headers;
  expect([seen.range, seen["if-none-match"], seen["accept-encoding"]]).toEqual([
    undefined,
    undefined,
    expect.not.stringContaining("zstd"),
  ]);
});

test("copies of a marked JWT get its token, but a large body beside it just passes", async () => {
  const marks = { "X-Gateway-HeaderToken": "X-Auth", "X-Auth": jwt, "Content-Type": "text/html" };
  const answer = await relay({ ...marks, Location: `https://app.test/#${jwt}` }, `See #${jwt}`, 302);
  const token = answer.headers.get("x-auth");
  expect(token).toMatch(TOKEN);
  expect([answer.headers.get("location"), await answer.text()]).toEqual([
    `https://app.test/#${token}`,
    `See #${token}`,
  ]);
  expect((await (await relay(marks, "x".repeat(9 << 20))).text()).length).toBe(9 << 20);
});

test("HEAD has its headers swapped", async () => {
  const marks = { ...AS_BODY, "X-Gateway-HeaderToken": "X-Auth", "X-Auth": jwt };
  const { headers } = await relay(marks, jwt, 200, { method: "HEAD" });
  expect([headers.get("x-auth"), headers.get("content-type")]).toEqual([
    expect.stringMatching(TOKEN),
    "text/plain",
  ]);
});

test.each([
  ["a swapped answer", AS_BODY, jwt, TOKEN, []],
  ["an answer to an upgrade", AS_BODY, jwt, TOKEN, ["Connection: Upgrade", "Upgrade: websocket"]],
  ["any other answer", {}, "hello", /^hello$/, []],
])("interim answers and trailers of %s carry no JWT", async (_name, headers, body, expected, fields) => {
  provider.play((response) => {
    response.writeEarlyHints({ link: "</a.css>; rel=preload", "x-auth": jwt });
    response.writeHead(200, headers).write(body);
    response.addTrailers({ "X-Auth": jwt });
    response.end();
  });
  const wire = await connectRaw(gateway.port);
  wire.send(requestHead("GET /idp/x", "TE: trailers", ...fields));
  const message = await wire.readMessage();
  wire.socket.destroy();
  expect(message).toMatchObject({ status: 200, body: expect.stringMatching(expected), trailers: [] });
});

test.each([
  ["a header, and it is in the body", { "X-Gateway-HeaderToken": "t" }, jwt],
  ["a member, and it is in a header", { ...IN_JSON, "X-Auth": jwt }, "{}"],
  ["nothing", { "X-Gateway-BodyToken": "" }, jwt],
])("a JWT is withheld when the marker names %s", async (_name, headers, body) => {
  expect((await relay(headers, body)).status).toBe(502);
});

test("another route to the provider neither issues a token nor shows the JWT", async () => {
  provider.play((response) => response.writeHead(200, AS_BODY).end(jwt));
  const answer = await fetch(`http://127.0.0.1:${gateway.port}/beside`);
  expect(answer.status).toBe(502);
  expect(await answer.text()).not.toContain(jwt);
});

import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { connect } from "node:http2";
import { describe, expect, onTestFinished, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { visit } from "../support/sites/sso.js";

const OPEN = { auth: { disable: true } };

/** The backend answers with the headers that the query's `answer` holds as JSON. */
async function setUp(proxy: object = {}) {
  const requests: IncomingMessage[] = [];
  const { url } = await startBackend((request, response) => {
    requests.push(request);
    const headers = JSON.parse(new URL(request.url ?? "", url).searchParams.get("answer") ?? "{}");
    response.writeHead(200, { Allow: "GET", "Content-Type": "text/plain", ...headers }).end("confidential");
  });
  const patterns = { "/items/:id": "/item?key=s3cret&id=:id&signed=s3cret-:id" };
  const gateway = await startGateway({
    authentication,
    proxy: { set_req_headers: { "X-Api-Key": "s3cret" }, trusted_proxies: ["127.0.0.1"], ...proxy },
    applications: {
      app: pathApplication("/app", url),
      open: { ...pathApplication("/open", url), ...OPEN },
      user: { ...pathApplication("/user", url), auth: { writer: { mode: "header", name: "X-User" } } },
      basic: {
        routing: { type: "path", path: "/basic" },
        backend: { url, username: "gw", password: "s3cret" },
      },
      userinfo: pathApplication("/userinfo", url.replace("//", "//gw:s3cret@")),
      items: { routing: { type: "pattern", patterns }, backend: { url } },
      quota: { ...pathApplication("/quota", url), rate_limiting: { burst: 5, window: "1h" } },
    },
  });
  /** What the backend got for a request that must succeed. */
  const seen = async (path: string, headers: Record<string, string>) => {
    expect((await visit(gateway, path, headers)).status, path).toBe(200);
    const [{ url: target, headers: got }] = requests.splice(0).slice(-1);
    return { target, headers: got };
  };
  return { gateway, requests, seen, ...(await putToken(gateway)) };
}

test("an OPTIONS without a good token gets none of our credentials, and no body", async () => {
  const { gateway, requests, headers } = await setUp();
  const options = (path: string, sent = {}) =>
    fetch(gateway.url + path, { method: "OPTIONS", headers: sent });
  for (const path of ["/basic", "/userinfo", "/items/7?key=mine&page=2"]) {
    for (const sent of [{}, { Authorization: "Bearer stale" }]) {
      const answer = await options(path, sent);
      expect([answer.status, answer.headers.get("allow"), await answer.text()]).toEqual([200, "GET", ""]);
    }
  }
  expect(requests.map(({ url }) => url).slice(-1)).toEqual(["/item?id=7&page=2"]);
  expect(requests.map(({ headers: got }) => got.authorization ?? got["x-api-key"])).toEqual(
    Array(6).fill(undefined),
  );

  expect(await (await options("/userinfo", headers)).text()).toBe("confidential");
  expect(requests.at(-1)?.headers).toMatchObject({
    authorization: `Basic ${btoa("gw:s3cret")}`,
    "x-api-key": "s3cret",
  });
  await options("/items/7", headers);
  expect(requests.at(-1)?.url).toBe("/item?key=s3cret&id=7&signed=s3cret-7");
});

test("an answer for one user varies by the headers that a token comes in", async () => {
  const { gateway, headers } = await setUp();
  const varyOf = async (path: string, answer: object) =>
    (await visit(gateway, `${path}?${new URLSearchParams({ answer: JSON.stringify(answer) })}`, headers))
      .headers.vary;
  expect(await varyOf("/app", { Vary: "X-JWT", "Cache-Control": "max-age=600" })).toBe(
    "X-JWT, Cookie, Authorization, X-Access-Token",
  );
  const personal: [string, object][] = [
    ["/app", { Vary: ["Accept", "x-jwt"], "Cache-Control": "public, max-age=600" }],
    ["/user", { Vary: "X-User" }],
    ["/app", { "Cache-Control": "private, max-age=600" }],
    ["/app", { "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT" }],
  ];
  for (const [path, answer] of personal)
    expect(await varyOf(path, answer)).toContain("Cookie, Authorization");
  expect(await varyOf("/app", { Vary: "Accept", "Cache-Control": "public, max-age=600" })).toBe("Accept");
  expect(await varyOf("/app", { Vary: "*" })).toBe("*");
  expect(await varyOf("/open", { "Cache-Control": "max-age=600" })).toBeUndefined();
});

test("the request's token is removed wherever it stands", async () => {
  const { gateway, seen, token } = await setUp();
  const named = await putToken(gateway, {}, "a-token-with-a-name");
  for (const [path, text] of [
    ["/app", token],
    ["/open", token],
    ["/app", named.token],
  ]) {
    const encoded = encodeURIComponent(text);
    const got = await seen(`${path}/x?a=1&t=${encoded}&${text}&b=2`, {
      cookie: `a=1; s=${text}; ACCESSTOKEN=${text}; quoted="${text}"; json=%7B%22t%22:%22${encoded}%22%7D; b=2`,
      authorization: `Basic ${btoa(`user:${text}`)}`,
      "x-session": `Token ${text}`,
      referer: `http://site.test/?t=${encoded}&c=3`,
    });
    expect(got).toMatchObject({
      target: "/x?a=1&b=2",
      headers: { cookie: "a=1; b=2", referer: "http://site.test/?c=3" },
    });
    expect([got.headers.authorization, got.headers["x-session"]]).toEqual([undefined, undefined]);
  }
});

test("a cookie that holds another token is removed, and one that only looks like it stays", async () => {
  const { gateway, seen, headers } = await setUp();
  const swapped = await putToken(gateway);
  const lookalike = `own=${"A".repeat(52)}====`;
  const cookie = `s=${swapped.token}; ${lookalike}`;
  expect((await seen("/app", { ...headers, cookie })).headers.cookie).toBe(lookalike);
  expect((await seen("/open", { cookie })).headers.cookie).toBe(lookalike);
});

test("each cookie of the token's name is tried, up to five", async () => {
  const { gateway, seen, token, jwt } = await setUp();
  const behind = (stale: number) => ({
    cookie: [...Array.from({ length: stale }, (_, n) => `stale-${n}`), token]
      .map((it) => `ACCESSTOKEN=${it}`)
      .join("; "),
  });
  for (const stale of [1, 4]) expect((await seen("/app", behind(stale))).headers["x-jwt"]).toBe(jwt);
  expect((await visit(gateway, "/app", behind(5))).status).toBe(403);
});

describe("past the quota of its address", () => {
  const from = (address: string, token: string) => ({
    "x-forwarded-for": address,
    authorization: `Bearer ${token}`,
  });

  test("a right guess at a named token gets what a wrong one does", async () => {
    const { gateway, token } = await setUp();
    await putToken(gateway, {}, "key-9");
    const status = async (address: string, tried: string) =>
      (await visit(gateway, "/quota", from(address, tried))).status;
    const statuses: number[] = [];
    for (let n = 1; n <= 9; n++) statuses.push(await status("192.0.2.1", `key-${n}`));
    expect(statuses).toEqual([403, 403, 403, 403, 403, 429, 429, 429, 429]);
    // Its owner's request puts the token in the worker's memory.
    expect([await status("192.0.2.2", "key-9"), await status("192.0.2.1", "key-9")]).toEqual([200, 429]);
    expect(await status("192.0.2.1", token)).toBe(200);
  });

  test("guesses that arrive together get no further", async () => {
    const { gateway } = await setUp();
    await putToken(gateway, {}, "key-40");
    const names = Array.from({ length: 40 }, (_, n) => `key-${n + 1}`);
    const session = connect(gateway.url);
    onTestFinished(() => session.destroy());
    const statuses = names.map(async (name) => {
      const [head] = await once(
        session.request({ ":path": "/quota", ...from("192.0.2.1", name) }).resume(),
        "response",
      );
      return head[":status"];
    });
    expect((await Promise.all(statuses)).sort()).toEqual([...Array(5).fill(403), ...Array(35).fill(429)]);
  });
});

test.each(["_", ".", "~"])(
  "a header that only the gateway may send is removed with %s for its dashes",
  async (sign) => {
    const { seen, headers } = await setUp();
    const names = [
      "x-jwt",
      "x-user",
      "x-forwarded-for",
      "x-request-id",
      "x-api-key",
      "x-original-url",
      "x-own",
    ];
    const forged = Object.fromEntries(names.map((name) => [name.replaceAll("-", sign), "forged"]));
    for (const path of ["/open", "/app"]) {
      const got = (await seen(path, { ...headers, ...forged })).headers;
      expect(Object.keys(got).filter((name) => got[name] === "forged")).toEqual([`x${sign}own`]);
    }
  },
);

test.each([
  [{ set_res_headers: { Vary: "Origin" } }, { Vary: "X-JWT", "Cache-Control": "public" }, "Origin, "],
  [{ strip_res_headers: { Vary: true } }, { Vary: "X-JWT" }, ""],
  [{ set_res_headers: { "Cache-Control": "max-age=600" } }, { "Cache-Control": "no-store" }, ""],
])("an answer for one user still varies by the token under %j", async (proxy, answer, own) => {
  const { gateway, headers } = await setUp(proxy);
  const query = new URLSearchParams({ answer: JSON.stringify(answer) });
  const varyOf = async (path: string) =>
    (await visit(gateway, `${path}?${query}`, headers)).headers.vary ?? "";
  expect(await varyOf("/app")).toBe(`${own}Cookie, Authorization, X-JWT, X-Access-Token`);
  expect(await varyOf("/open")).not.toContain("Cookie");
});

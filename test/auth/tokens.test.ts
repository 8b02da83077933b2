import { once } from "node:events";
import type { IncomingHttpHeaders } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { type Echo, echo, startBackend } from "../support/backend.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { chunk, connectRaw, requestHead, startRawBackend } from "../support/raw.js";

async function setUp(section: object = {}) {
  const preflights: IncomingHttpHeaders[] = [];
  const backend = await startBackend((request, response) => {
    if (request.method === "OPTIONS") preflights.push(request.headers);
    echo(request, response);
  });
  const application = (name: string, more = {}) => ({ ...pathApplication(`/${name}`, backend.url), ...more });
  const gateway = await startGateway({
    authentication: { ...authentication, provider: { service: "idp" }, storage: { name: "sid" }, ...section },
    applications: {
      app: application("app"),
      idp: application("idp"),
      bearer: application("bearer", { auth: { writer: { mode: "authorization" } } }),
      custom: application("custom", { auth: { writer: { mode: "header", name: "X-User-Jwt" } } }),
      open: application("open", { auth: { disable: true } }),
      limited: application("limited", { auth: { disable: true }, rate_limiting: { burst: 1, window: "1h" } }),
    },
  });
  const ask = (path: string, headers: Record<string, string> = {}, method = "GET") =>
    fetch(gateway.url + path, { headers, method });
  const seen = async (...request: Parameters<typeof ask>) => {
    const response = await ask(...request);
    expect(response.status, JSON.stringify(request)).toBe(200);
    return (await response.json()) as Echo;
  };
  /** The answer to an OPTIONS without a token has no body in which to echo it. */
  const seenInOptions = async (path: string, headers: Record<string, string>) => {
    expect((await ask(path, headers, "OPTIONS")).status).toBe(200);
    return { headers: preflights.pop() };
  };
  return { ...(await putToken(gateway)), backend, gateway, ask, seen, seenInOptions };
}

test("a token is read from each place, and the backend gets the JWT instead", async () => {
  const { token, jwt, seen, gateway } = await setUp();
  const encoded = encodeURIComponent(token);
  const places: [string, Record<string, string>?][] = [
    ["", { Authorization: `Bearer ${token}` }],
    ["", { Authorization: `bEARER   ${token}` }],
    ["", { Cookie: `ACCESSTOKEN=${token}` }],
    ["", { Cookie: `a=b;access_token="${token}"` }],
    ["", { Cookie: `ACCESSTOKEN=; sid=${encoded}`, Authorization: "Bearer" }],
    ["", { "X-JWT": token }],
    ["", { "X-Access-Token": token }],
    [`?access_token=${token}`],
    [`?a&access%5Ftoken=${encoded}`],
  ];
  for (const [query, headers] of places) {
    const echo = await seen(`/app/${query}`, headers);
    expect(echo.headers["x-jwt"]).toBe(jwt);
    expect(JSON.stringify(echo)).not.toContain(token.slice(0, 52));
  }
  const named = await putToken(gateway, { sub: "bob" }, "a b/ü+");
  expect((await seen(`/app?${new URLSearchParams({ access_token: named.token })}`)).headers["x-jwt"]).toBe(
    named.jwt,
  );
});

test("one application's writer header cannot be sent through another", async () => {
  const { seen } = await setUp();
  const { headers } = await seen("/open", {
    "X-User-Jwt": "forged",
    X_User_Jwt: "forged",
    "X-Other": "kept",
  });
  expect(Object.values(headers)).not.toContain("forged");
  expect(headers["x-other"]).toBe("kept");
});

test("an OPTIONS without a token cannot ask to be taken for another method", async () => {
  const { seenInOptions } = await setUp();
  const { headers } = await seenInOptions("/app", { "X-HTTP-Method-Override": "DELETE", "X-Other": "kept" });
  expect(headers).toHaveProperty("x-other");
  expect(headers).not.toHaveProperty("x-http-method-override");
});

test("the first place decides; all are cleared, and other bytes stay", async () => {
  const { token, jwt, ask, seen } = await setUp();
  const later: [string, string][] = [
    ["Authorization", "Bearer bad"],
    ["Cookie", "ACCESSTOKEN=bad"],
    ["X-JWT", "bad"],
    ["X-Access-Token", "bad"],
  ];
  for (const [index, [name, value]] of later.entries()) {
    const headers = Object.fromEntries(later.slice(index));
    const good = { ...headers, [name]: value.replace("bad", token) };
    expect(JSON.stringify(await seen("/app?access_token=bad", good))).not.toMatch(/\bbad"|====/);
    const others = later.slice(index + 1).map(([key, text]) => [key, text.replace("bad", token)]);
    const refused = await ask(`/app?access_token=${token}`, { ...headers, ...Object.fromEntries(others) });
    expect([refused.status, await refused.json()]).toMatchObject([403, { msg: "not authenticated" }]);
  }
  const echo = await seen(`/app/x?a=%zz+1&access_token=${token}&&my_access_token=2&access_token=3`, {
    Cookie: `sid=${token}; a="1";myACCESSTOKEN=2; access_token=${token}`,
    Authorization: "Basic YTpi",
    Referer: `http://site.test/?access_token=${token}`,
  });
  expect(echo).toMatchObject({
    url: "/x?a=%zz+1&&my_access_token=2",
    headers: {
      cookie: 'a="1";myACCESSTOKEN=2',
      authorization: "Basic YTpi",
      referer: "http://site.test/",
      "x-jwt": jwt,
    },
  });
});

test("writers: the application's, then the default; no client can supply their headers", async () => {
  const { token, jwt, seen, seenInOptions, ask } = await setUp({ writer: { name: "X-Identity" } });
  const forged = { "X-Identity": "forged", x_identity: "forged", "X-JWT": "forged", X_JWT: "forged" };
  const headers = { ...forged, Cookie: `sid=${token}` };
  const echoes = [
    await seen("/app", headers),
    await seen("/custom", { ...headers, "X-User-Jwt": "forged", "X_User-Jwt": "forged" }),
    await seen("/bearer", { ...headers, Authorization: "JWT forged" }),
    await seen("/open", headers),
    await seen("/idp", forged),
    await seenInOptions("/app", forged),
    await seenInOptions("/bearer", { Authorization: "Bearer forged" }),
    await seenInOptions("/bearer", { Authorization: "JWT forged" }),
  ];
  expect(JSON.stringify(echoes)).not.toContain("forged");
  expect(echoes.slice(0, 3).map((echo) => echo.headers)).toMatchObject([
    { "x-identity": jwt },
    { "x-user-jwt": jwt },
    { authorization: `Bearer ${jwt}` },
  ]);
  expect((await ask("/app", { "X-JWT": jwt })).status).toBe(403);
});

test("open applications keep their own credentials, and get nothing of ours", async () => {
  const { token, jwt, seen, ask, gateway, headers } = await setUp();
  const own = { authorization: "Bearer mine", "x-access-token": "mine" };
  expect(await seen("/open/?access_token=mine", { ...own, Cookie: `a=1; sid=${token}` })).toMatchObject({
    url: "/?access_token=mine",
    headers: { ...own, cookie: "a=1" },
  });
  const ours = await seen(`/open?access_token=${token}`, { ...headers, "X-Access-Token": token });
  expect(JSON.stringify(ours)).not.toMatch(/====|eyJ/);

  const named = await putToken(gateway, {}, "my-name");
  for (const client of [named.headers, {}, headers]) {
    expect(JSON.stringify(await seen("/limited", client))).not.toMatch(/====|eyJ|my-name/);
    expect((await ask("/limited", client)).status).toBe(429);
  }

  expect((await seen("/idp", { Authorization: "Bearer stale" })).headers).not.toHaveProperty("x-jwt");
  expect((await seen("/idp", headers)).headers["x-jwt"]).toBe(jwt);
});

test("a WebSocket passes the same way", async () => {
  const { token, jwt, gateway, backend } = await setUp();
  const server = new WebSocketServer({ server: backend.server });
  server.on("connection", (socket, { url, headers }) => socket.send(`${url} ${headers["x-jwt"]}`));
  const address = `${gateway.url.replace("http", "ws")}/app/live`;
  await expect(once(new WebSocket(address), "open")).rejects.toThrow("403");
  const client = new WebSocket(`${address}?access_token=${token}`);
  onTestFinished(() => client.terminate());
  expect(String((await once(client, "message"))[0])).toBe(`/live ${jwt}`);
});

test("trailers cannot carry the writer's header, and a refusal comes before the upload", async () => {
  const backend = await startRawBackend();
  onTestFinished(backend.close);
  const gateway = await startGateway({
    authentication,
    applications: { app: pathApplication("/", backend.url) },
  });
  const { token } = await putToken(gateway);
  const upload = async (bearer: string) => {
    const client = await connectRaw(gateway.port);
    const framing = ["Transfer-Encoding: chunked", "Expect: 100-continue"];
    client.send(requestHead("POST /", `Authorization: Bearer ${bearer}`, ...framing));
    return client;
  };
  expect((await (await upload("bad")).readHead()).status).toBe(403);

  const client = await upload(token);
  const content = "x".repeat(300_000);
  client.send(`${chunk(content)}0\r\nX-JWT: forged\r\nX-Sum: 1\r\n\r\n`);
  const upstream = await backend.next();
  const head = await upstream.readHead();
  upstream.send("HTTP/1.1 100 Continue\r\n\r\n");
  expect(await upstream.readBody(head)).toMatchObject({ body: content, trailers: ["X-Sum: 1"] });
});

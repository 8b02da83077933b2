import { hash } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import type { IncomingHttpHeaders } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { connectSession } from "../support/http2.js";
import { authentication, putToken } from "../support/identity.js";
import { askRaw } from "../support/raw.js";
import { startTagSite, type TagSite } from "../support/tags.js";

const userOf = (name: string) => `${name}:{SHA}${hash("sha1", "pw", "base64")}`;
const basic = (pair: string) => ({ authorization: `Basic ${btoa(pair)}` });
const PREFLIGHT = { origin: "https://app.example.com", "access-control-request-method": "PUT" };

/** The tags of a router on `<name>.example.com`. Each middleware is a list of options, or one. */
function routerTags(name: string, ...middlewares: (string | string[])[]) {
  const names = middlewares.map((_, index) => `${name}${index}`);
  return [
    "traefik.enable=true",
    `traefik.http.routers.${name}.rule=Host(\`${name}.example.com\`)`,
    ...(names.length > 0 ? [`traefik.http.routers.${name}.middlewares=${names}`] : []),
    ...middlewares.flatMap((options, index) =>
      [options].flat().map((option) => `traefik.http.middlewares.${names[index]}.${option}`),
    ),
  ];
}

const askerOf =
  (site: TagSite, name: string) =>
  (path = "/", headers: Record<string, string> = {}, method = "GET") =>
    site.ask(path, { host: `${name}.example.com`, headers, method });

/** Waits for the route without using up any of its quota, and gives a way to ask it. */
async function publish(site: TagSite, name: string, tags: string[], more = {}) {
  const ready = `${name}-ready`;
  await site.register(name, [...tags, ...routerTags(ready)], more);
  const isServed = async () => (await askerOf(site, ready)()).status;
  await expect.poll(isServed, { interval: 20 }).toSatisfy((status) => status === 200 || status === 403);
  return askerOf(site, name);
}

const serve = (site: TagSite, name: string, ...middlewares: (string | string[])[]) =>
  publish(site, name, routerTags(name, ...middlewares));

/** It answers with the status in `X-Status`, and claims a JWT of its own. */
async function startAuthService() {
  const questions: { method?: string | undefined; headers: IncomingHttpHeaders }[] = [];
  const { url } = await startBackend(({ method, headers }, response) => {
    questions.push({ method, headers });
    response.writeHead(Number(headers["x-status"] ?? 200), {
      "X-User": "ann",
      "X-Auth-Role": "admin",
      "X-JWT": "forged",
      Authorization: "Bearer forged",
      "Set-Cookie": ["kept=1", "other=1"],
      Location: "/sign-in",
    });
    response.end();
  });
  return { url: `${url}/verify`, origin: url, questions };
}

test("paths are rewritten and redirected in the order of the middlewares", async () => {
  const site = await startTagSite({ discovery: { traefik: true } });
  const moved = await serve(site, "moved", "stripprefix.prefixes=/a,/b", "addprefix.prefix=/v1");
  expect((await moved("/b/x%2Fy?q", { "x-forwarded-prefix": "/own" })).echo).toMatchObject({
    url: "/v1/x%2Fy?q",
    headers: { "x-forwarded-prefix": "/b" },
  });
  expect((await moved("/a?q")).echo?.url).toBe("/v1?q");
  expect((await moved("/a/")).echo?.url).toBe("/v1/");
  expect((await moved("/a../admin")).status).toBe(400);

  const stream = connectSession(site.gateway.port).request({
    ":path": "/a/h2",
    ":authority": "moved.example.com",
  });
  expect(JSON.parse((await stream.toArray()).join("")).url).toBe("/v1/h2");

  const asked = new URLSearchParams({ url: "http://moved.example.com/a/x" });
  expect(await (await fetch(`${site.gateway.adminUrl}/explain?${asked}`)).json()).toMatchObject({
    backend_url: expect.stringMatching(/\/v1\/x$/),
    stages: expect.arrayContaining([
      { name: "rewrite_path", detail: "middleware moved1: puts /v1 in front of the path" },
    ]),
  });

  const replaced = await serve(
    site,
    "replaced",
    ["replacepathregex.regex=^/f/(.*)", "replacepathregex.replacement=/g/$1"],
    ["redirectregex.regex=/g/old$", "redirectregex.replacement=/new", "redirectregex.permanent=true"],
  );
  const { echo } = await replaced("/f/a", { "x-replaced-path": "/own" });
  expect(echo).toMatchObject({ url: "/g/a", headers: { "x-replaced-path": "/f/a" } });
  const location = "http://replaced.example.com/new";
  expect(await replaced("/f/old")).toMatchObject({ status: 301, headers: { location } });
  expect(await replaced("/f/old", {}, "POST")).toMatchObject({ status: 308, headers: { location } });

  const strips = ["stripprefix.prefixes=/a", "stripprefix.prefixes=/b"];
  const apart = await serve(
    site,
    "apart",
    ...strips,
    "compress.minresponsebodybytes=1",
    "addprefix.prefix=/c",
  );
  for (const path of ["/a?q", "/a/b?q"]) expect((await apart(path)).echo?.url).toBe("/c?q");
  expect((await apart("/", { "accept-encoding": "*" })).headers["content-encoding"]).toBe("gzip");

  const twice = await serve(site, "twice", "replacepath.path=/b", "replacepath.path=/c");
  expect((await twice("/a", { "x-replaced-path": "/own" })).echo?.headers["x-replaced-path"]).toBe("/a, /b");
});

test("a rewritten route keeps its cache by the public URL, and its WebSockets", async () => {
  const site = await startTagSite({
    discovery: { traefik: true, defaults: { caching: { enabled: true }, backend: { path: "/in" } } },
  });
  let count = 0;
  const { port, server } = await startBackend(({ url, headers }, response) =>
    response.writeHead(200, { "Cache-Control": "max-age=60" }).end(`${url} ${headers["x-user"]} ${++count}`),
  );
  server.on("upgrade", ({ url }, socket) =>
    socket.end(`HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nX-Url: ${url}\r\n\r\n`),
  );
  const users = [`basicauth.users=${userOf("ann")},${userOf("bob")}`, "basicauth.removeheader=true"];
  const tags = routerTags("kept", "stripprefix.prefixes=/a,/b", [...users, "basicauth.headerfield=X-User"]);
  const kept = await publish(site, "kept", tags, { Port: port });
  const read = async (path: string, name = "ann") => String((await kept(path, basic(`${name}:pw`))).bytes);
  count = 0;
  expect([await read("/a/x"), await read("/a/x")]).toEqual(["/in/x ann 1", "/in/x ann 1"]);
  expect([await read("/b/x"), await read("/a/x", "bob")]).toEqual(["/in/x ann 2", "/in/x bob 3"]);
  await kept("/a/x", basic("ann:pw"), "PUT");
  expect(await read("/a/x")).toBe("/in/x ann 5");

  const upgraded = await askRaw(
    site.gateway.port,
    "GET http://kept.example.com/a/socket",
    `Authorization: ${basic("ann:pw").authorization}`,
    ...["Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13"],
    `Sec-WebSocket-Key: ${btoa("0123456789abcdef")}`,
  );
  expect(JSON.stringify(upgraded)).toMatch(/101.*"\/in\/socket/);
});

test("headers, CORS and compression", async () => {
  const site = await startTagSite({
    discovery: { traefik: true },
    proxy: { trusted_proxies: ["127.0.0.1"] },
  });
  const headers = [
    "customrequestheaders.X-Text={host}",
    "customrequestheaders.X-Gone=",
    "customrequestheaders.Host=inner.example.com",
    "customrequestheaders.X-Forwarded-Proto=https",
    "customresponseheaders.Content-Type=",
    "customresponseheaders.X-Frame-Options=SAMEORIGIN",
    "framedeny=true",
    "stsseconds=60",
    "allowedhosts=ruled.example.com",
    "accesscontrolalloworiginlistregex=^https://app\\.",
    "accesscontrolallowmethods=GET,PUT",
  ];
  const ruled = await serve(
    site,
    "ruled",
    headers.map((option) => `headers.${option}`),
  );
  const plain = await ruled("/", { "x-gone": "1", X_Text: "own", origin: "https://example.org" });
  const { echo } = plain;
  expect(echo?.headers).toMatchObject({
    "x-text": "{host}",
    host: "inner.example.com",
    "x-forwarded-proto": "https",
  });
  expect(Object.keys(echo?.headers ?? {}).filter((key) => /gone|_/.test(key))).toEqual([]);
  expect(plain.headers).toMatchObject({ "x-frame-options": "SAMEORIGIN", vary: "Origin" });
  expect(Object.keys(plain.headers).filter((key) => /^(?:strict|access|content-type)/.test(key))).toEqual([]);
  expect((await ruled("/", { "x-forwarded-proto": "https" })).headers["strict-transport-security"]).toBe(
    "max-age=60",
  );
  expect((await ruled("/", { host: "ruled.example.com:81" })).status).toBe(500);
  expect(await ruled("/", PREFLIGHT, "OPTIONS")).toMatchObject({
    status: 200,
    instance: undefined,
    headers: { "access-control-allow-origin": PREFLIGHT.origin, "access-control-allow-methods": "GET,PUT" },
  });

  const accepts = { "accept-encoding": "br, gzip" };
  const small = "compress.minresponsebodybytes=10";
  const packed = await serve(
    site,
    "packed",
    [small, "compress.encodings=gzip"],
    "buffering.maxrequestbodybytes=3",
  );
  expect(JSON.parse(String(gunzipSync((await packed("/x", accepts)).bytes))).url).toBe("/x");
  expect((await site.ask("/", { host: "packed.example.com", method: "PUT", body: "four" })).status).toBe(413);
  const spared = await serve(site, "spared", [small, "compress.excludedcontenttypes=application/json"]);
  expect((await spared("/x", accepts)).echo?.url).toBe("/x");

  const inner = await serve(site, "inner", [
    "ipallowlist.sourcerange=10.0.0.0/8,127.0.0.1",
    "ipallowlist.ipstrategy.depth=2",
  ]);
  const from = async (hops: string) => (await inner("/", { "x-forwarded-for": hops })).status;
  expect([await from("10.0.0.1, 192.0.2.1"), await from("192.0.2.1, 10.0.0.1")]).toEqual([200, 403]);
  expect([await from("10.0.0.1"), (await inner()).status]).toEqual([403, 403]);
});

test("guards: addresses, rate limits that all workers share, passwords and a service", async () => {
  const service = await startAuthService();
  const site = await startTagSite(
    { discovery: { traefik: true, forward_urls: service.url } },
    { workers: 2 },
  );
  const statuses = async (count: number, ask: () => Promise<{ status?: number | undefined }>) =>
    (await Promise.all(Array.from({ length: count }, ask))).map(({ status }) => status).sort();
  // The workers learn of a route one after the other.
  const settled = async (name: string, ...middlewares: (string | string[])[]) => {
    const ask = await serve(site, name, ...middlewares);
    await expect.poll(() => statuses(4, askerOf(site, `${name}-ready`))).toEqual([200, 200, 200, 200]);
    return ask;
  };

  const deep = await settled("deep", ["ipwhitelist.sourcerange=127.0.0.1", "ipwhitelist.ipstrategy.depth=1"]);
  expect((await deep("/", { "x-forwarded-for": "127.0.0.1" })).status).toBe(403);

  const hourly = (burst: number) => [
    "ratelimit.average=1",
    "ratelimit.period=1h",
    `ratelimit.burst=${burst}`,
  ];
  const twice = await settled("twice", hourly(3), hourly(3));
  expect(await statuses(5, twice)).toEqual([200, 200, 200, 429, 429]);
  expect(Number((await twice()).headers["retry-after"])).toBeGreaterThan(3500);
  const keyed = await settled("keyed", [...hourly(1), "ratelimit.sourcecriterion.requestheadername=X-Key"]);
  for (const key of ["a", "b"])
    expect(await statuses(2, () => keyed("/", { "x-key": key }))).toEqual([200, 429]);

  const locked = await settled("locked", "headers.framedeny=true", `basicauth.users=${userOf("ann")}`);
  expect(await locked("/", basic("ann:wrong"))).toMatchObject({
    status: 401,
    headers: { "www-authenticate": 'Basic realm="traefik"', "x-frame-options": "DENY" },
  });
  expect((await locked("/", PREFLIGHT, "OPTIONS")).status).toBe(401);
  expect((await locked("/", basic("ann:pw"))).echo?.headers).toMatchObject(basic("ann:pw"));

  const options = [
    `address=${service.url}`,
    "trustforwardheader=true",
    "authresponseheaders=X-User",
    "authresponseheadersregex=^X-Auth-",
    "authrequestheaders=X-Status",
    "addauthcookiestoresponse=kept",
  ];
  const asking = await settled(
    "asking",
    "stripprefix.prefixes=/a",
    options.map((option) => `forwardauth.${option}`),
  );
  const forged = { "x-user": "eve", x_auth_team: "eve", "x-forwarded-user": "eve" };
  const admitted = await asking("/a/x?y", { ...forged, cookie: "c=1" });
  expect(admitted.echo?.headers).toMatchObject({ "x-user": "ann", "x-auth-role": "admin" });
  expect(admitted.headers["set-cookie"]).toEqual(["kept=1"]);
  expect(service.questions[0]?.headers).toMatchObject({
    "x-forwarded-uri": "/x?y",
    "x-forwarded-prefix": "/a",
  });
  expect(service.questions[0]?.headers.cookie).toBeUndefined();
  const byOpenRoute = await askerOf(site, "asking-ready")("/", forged);
  expect(JSON.stringify([admitted.echo, byOpenRoute.echo?.headers, service.questions])).not.toMatch(/"eve"/);
  expect((await asking("/", { "x-status": "302" })).headers.location).toBe(`${service.origin}/sign-in`);
  expect((await asking("/", { ...PREFLIGHT, "x-status": "403" }, "OPTIONS")).status).toBe(403);
});

test("users come from the dynamic file's usersFile, and the access log names them", async () => {
  const directory = mkdtempSync(join(tmpdir(), "middlewares-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  const [file, users, log] = [
    join(directory, "dynamic.yaml"),
    join(directory, "users"),
    join(directory, "log"),
  ];
  const middlewares = {
    staff: { basicAuth: { usersFile: "users", users: [userOf("cy")] } },
    lost: { basicAuth: { usersFile: "none", users: [userOf("cy")] } },
  };
  writeFileSync(file, JSON.stringify({ http: { middlewares } }));
  writeFileSync(users, `# staff\n${userOf("ann")}\r\ncy:{SHA}${hash("sha1", "old", "base64")}\n`);
  const service = await startAuthService();
  const config = {
    discovery: { traefik: { file }, forward_urls: service.url },
    logging: [{ type: "apache", filename: log }],
  };
  const site = await startTagSite(config);
  const using = (name: string) =>
    publish(site, name, [...routerTags(name), `traefik.http.routers.${name}.middlewares=${name}@file`]);
  const [staff, lost] = [await using("staff"), await using("lost")];
  const statuses = (...pairs: string[]) =>
    Promise.all(pairs.map(async (pair) => (await staff("/staff", basic(pair))).status));
  expect(await statuses("ann:pw", "cy:pw", "cy:old", "bob:pw")).toEqual([200, 200, 401, 401]);
  expect((await lost("/", basic("cy:pw"))).status).toBe(503);

  const options = [`forwardauth.address=${service.url}`, "forwardauth.headerfield=X-User"];
  const asking = await serve(site, "asking", "stripprefix.prefixes=/a", options);
  await asking("/a/x", { "x-forwarded-port": "1", "x-forwarded-prefix": "/own", "x-user": "eve" });
  expect(service.questions[0]?.headers).toMatchObject({
    "x-forwarded-port": "80",
    "x-forwarded-prefix": "/a",
  });
  await expect.poll(() => readFileSync(log, "utf8")).toMatch(/ - ann .*"GET \/a\/x /);
  expect(readFileSync(log, "utf8")).toMatch(/ - cy .*"GET \/staff .* 200 /);
  expect(readFileSync(log, "utf8")).not.toMatch(/ - \w+ .*" 401 /);

  writeFileSync(users, userOf("bob"));
  await site.reload(config);
  await expect.poll(() => statuses("bob:pw")).toEqual([200]);
  expect(await statuses("ann:pw")).toEqual([401]);
});

test.for([
  [{ mode: "header", name: "X-JWT" }, "x-jwt", ""],
  [{ mode: "authorization" }, "authorization", "Bearer "],
] as const)(
  "steps add to the sign-in, and neither show nor replace the JWT in %j",
  async ([writer, key, prefix]) => {
    const service = await startAuthService();
    const site = await startTagSite({
      authentication: { ...authentication, writer },
      applications: {
        open: { routing: { path: "/open" }, backend: { service: "all" }, auth: { disable: true } },
      },
      discovery: { traefik: true, forward_urls: service.url },
    });
    const { token, jwt } = await putToken(site.gateway, { sub: "carl" });
    const signedIn = { "x-access-token": token };

    const all = await serve(
      site,
      "all",
      [`basicauth.users=${userOf("ann")}`, "basicauth.removeheader=true", `basicauth.headerfield=${key}`],
      [`forwardauth.address=${service.url}`, "forwardauth.authresponseheadersregex=^(X-|Auth)"],
      ["headers.customrequestheaders.X_JWT=forged", `headers.customrequestheaders.${key}=`],
    );
    expect([(await all("/", basic("ann:pw"))).status, (await all("/", signedIn)).status]).toEqual([403, 401]);
    const { echo } = await all("/", { ...signedIn, ...basic("ann:pw") });
    expect(echo?.headers).toMatchObject({ [key]: prefix + jwt, "x-user": "ann" });
    expect(echo?.headers.x_jwt).toBeUndefined();
    expect(service.questions).toHaveLength(1);
    for (const secret of [jwt, token]) expect(JSON.stringify(service.questions)).not.toContain(secret);
    expect((await askerOf(site, "all-ready")("/", signedIn)).status).toBe(200);

    const { echo: unguarded } = await site.ask("/open", {
      headers: { "x-access-token": "own", accept: "a/b" },
    });
    expect([unguarded?.headers.accept, unguarded?.headers["x-access-token"]]).toEqual(["a/b", undefined]);

    const secure = await serve(site, "secure", "redirectscheme.scheme=https");
    expect(await secure("/a?b")).toMatchObject({
      status: 302,
      headers: { location: "https://secure.example.com/a?b" },
    });
  },
);

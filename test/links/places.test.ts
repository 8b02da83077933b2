import { once } from "node:events";
import { expect, test } from "vitest";
import { type Echo, echo, startBackend } from "../support/backend.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { clientOf, HTML_TYPE, JSON_TYPE, LINK, publish, serve } from "../support/sites/links.js";

const APP = "http://pub.test/app";
const NAVIGATION = { Accept: "text/html,*/*;q=0.8", "Sec-Fetch-Mode": "navigate" };

test("maps every header that holds a URL, whatever the status", async () => {
  // `@` stands where the public origin and prefix belong, and `#` where the backend's origin is replaced by them.
  const headers = {
    refresh: "0; url=#/done",
    link: '<@/a.png>; rel=preload; imagesrcset="@/a.png 1x, @/b.png 2x"; anchor="@/c"; title="/d"',
    "content-security-policy": "script-src 'self' #/js/; report-uri @/csp",
    "reporting-endpoints": 'main="@/reports"',
    "www-authenticate": 'Bearer realm="#/token", Basic realm="/private"',
    sourcemap: "@/main.js.map",
    "hx-redirect": "@/next",
    "hx-location": '{"path":"@/next","values":{"folder":"/mine"}}',
    "turbolinks-location": "@/next",
    "link-template": '"@/users/{name}"; rel="item"',
  };
  const spelt = (root: string, origin: string) =>
    Object.fromEntries(
      Object.entries(headers).map(([name, value]) => [
        name,
        value.replaceAll("@", root).replaceAll("#", origin),
      ]),
    );
  const { get } = await publish(({ url = "", headers: { host } }, response) =>
    response.writeHead(Number(url.slice(1)), spelt("", `http://${host}`)).end(),
  );
  for (const status of [200, 204, 206, 304, 401, 500]) {
    expect(await get(`/app/${status}`)).toMatchObject({ status, headers: spelt(APP, APP) });
  }
});

test("an origin that a policy or CORS allows becomes the public origin, without a path", async () => {
  const { get } = await publish(({ headers: { host } }, response) => {
    response.setHeader(
      "Content-Security-Policy",
      `connect-src http://${host} ws://${host} http://other.test`,
    );
    response.setHeader("Timing-Allow-Origin", `http://other.test, http://${host}`);
    response.setHeader("Access-Control-Allow-Origin", `http://${host}`).end();
  });
  expect((await get("/app/")).headers).toMatchObject({
    "content-security-policy": "connect-src http://pub.test ws://pub.test http://other.test",
    "access-control-allow-origin": "http://pub.test",
    "timing-allow-origin": "http://other.test, http://pub.test",
  });
});

test("maps early hints, and the trailers of any body", async () => {
  const { send, get } = await publish((_request, response) => {
    response.writeEarlyHints({ link: "</a.css>; rel=preload" });
    response.write("text");
    response.addTrailers({ Link: "</next>; rel=next" });
    response.end();
  });
  const [hints] = await once(send("/app/"), "information");
  expect(hints.headers.link).toBe(`<${APP}/a.css>; rel=preload`);
  expect((await get("/app/", { headers: { TE: "trailers" } })).trailers).toEqual({
    link: `<${APP}/next>; rel=next`,
  });
});

test("maps the cookies of a WebSocket handshake", async () => {
  const { backend, send } = await publish(echo);
  backend.server.on("upgrade", (_request, socket) => {
    const lines = [
      "Connection: Upgrade",
      "Upgrade: websocket",
      "Set-Cookie: a=1; Domain=127.0.0.1; Path=/ws",
    ];
    socket.end(`HTTP/1.1 101 Switching Protocols\r\n${lines.join("\r\n")}\r\n\r\n`);
  });
  const [answer, socket] = await once(
    send("/app/ws", { headers: { Connection: "Upgrade", Upgrade: "websocket" } }),
    "upgrade",
  );
  socket.destroy();
  expect(answer.headers["set-cookie"]).toEqual(["a=1; Path=/app/ws"]);
});

test("maps srcset, refreshes and styles, also in an error page", async () => {
  const page =
    '<meta http-equiv=refresh content="9;url=@/r"><meta itemprop=image content=@/i><meta name=twitter:url content=@/t><style>a{b:url(@/c.png)}</style><img srcset="@/a.png 1x, @/b.png 2x">';
  const { get } = await publish(serve({ "/": [HTML_TYPE, page.replaceAll("@", ""), 500] }));
  expect((await get("/app/")).text).toBe(page.replaceAll("@", APP));
});

test("a cookie loses a Domain that names the backend, and keeps any other", async () => {
  const cookies = [
    "a=1; Domain=127.0.0.1; Secure",
    "b=1; domain=.Cluster.internal",
    "c=1; Domain=pub.test",
    "d=1; Domain=other.test",
    "__Host-e=1; Path=/; Secure",
  ];
  const backend = await startBackend(serve({ "/": [{ "Set-Cookie": cookies }] }));
  const gateway = await startGateway({
    proxy: { set_req_headers: { Host: "shop.cluster.internal" } },
    applications: { app: pathApplication("/app", backend.url) },
  });
  const { headers } = await clientOf(gateway.url).get("/app/");
  expect(headers["set-cookie"]).toEqual(["a=1; Secure", "b=1", ...cookies.slice(2)]);
});

test("Destination and If name the instance that gets the request", async () => {
  const backends = [await startBackend(), await startBackend()];
  const urls = backends.map(({ url }, index) => `${url}/dav${index}`);
  const gateway = await startGateway({
    applications: {
      app: { routing: { type: "path", path: "/app" }, backend: { urls, balance: "round_robin" } },
    },
  });
  const headers = {
    Destination: `${APP}/b%20c.txt`,
    If: `<${APP}/a> (<${APP}/lock> ["x"]) </app/d> (Not <DAV:no-lock>)`,
  };
  const bases: string[] = [];
  for (const _ of backends) {
    const seen: Echo = JSON.parse(
      (await clientOf(gateway.url).get("/app/a", { method: "MOVE", headers })).text,
    );
    const path = seen.url.slice(0, -"/a".length);
    const base = `http://${seen.headers.host}${path}`;
    expect(seen.headers).toMatchObject({
      destination: `${base}/b%20c.txt`,
      if: `<${base}/a> (<${APP}/lock> ["x"]) <${path}/d> (Not <DAV:no-lock>)`,
    });
    bases.push(base);
  }
  expect(bases.sort()).toEqual(urls.sort());
});

test("with preserve_host, a file cannot land in the wrong folder", async () => {
  const { get } = await publish(echo, { backend: { preserve_host: true } });
  const move = (Destination: string) => get("/app/a", { method: "MOVE", headers: { Destination } });
  const seen = async (link: string) => JSON.parse((await move(link)).text).headers.destination;
  expect(await seen("https://pub.test/app/b")).toBe("http://pub.test/b");
  expect(await seen("http://other.test/app/b")).toBe("http://other.test/app/b");
  for (const outside of ["http://pub.test/b", "/apple", `${APP}/%2e%2e/b`]) {
    expect(await move(outside)).toMatchObject({ status: 502, text: expect.stringContaining("Destination") });
  }
});

test("Referer is mapped, except where a check for forged requests compares it with the public host", async () => {
  const { backend, get } = await publish(echo);
  const seen = async (method: string, Referer: string) =>
    JSON.parse((await get("/app/", { method, headers: { Referer, Origin: "http://pub.test" } })).text)
      .headers;
  expect((await seen("GET", `${APP}/a?b`)).referer).toBe(`${backend.url}/a?b`);
  expect((await seen("GET", "http://pub.test/other")).referer).toBe("http://pub.test/other");
  expect(await seen("POST", `${APP}/a`)).toMatchObject({ referer: `${APP}/a`, origin: "http://pub.test" });
});

test("maps WebDAV's hrefs in both directions, and leaves XML files alone", async () => {
  const xml = (root: string) =>
    `<D:multistatus xmlns:D="DAV:"><D:href>${root}/app/a&amp;b</D:href><href>/x</href><![CDATA[<D:href>/x<]]></D:multistatus>`;
  let received = "";
  const { get } = await publish((request, response) => {
    request.on("data", (chunk) => (received += chunk));
    request.on("end", () =>
      response.writeHead(request.method === "GET" ? 200 : 207, { "Content-Type": "text/xml" }).end(xml("")),
    );
  });
  expect((await get("/app/", { method: "PROPFIND" })).text).toBe(xml("/app"));
  expect((await get("/app/a.xml")).text).toBe(xml(""));
  for (const count of [1, 5000]) {
    received = "";
    const body = xml("/app").repeat(count);
    await get("/app/", { method: "REPORT", headers: { "Content-Type": "application/xml" }, body });
    expect(received === xml("").repeat(count)).toBe(true);
  }
});

test("a navigation to the bare prefix that would get HTML is redirected, also past the cache", async () => {
  const fresh = { "Cache-Control": "max-age=60" };
  const { get } = await publish(
    serve({
      "/": [{ ...HTML_TYPE, ...fresh }, '<script src="main.js"></script>'],
      "/?a=1": [{ ...HTML_TYPE, "Set-Cookie": "s=1" }],
      "/?json": [JSON_TYPE, "{}"],
    }),
    { caching: { enabled: true } },
  );
  expect(
    (await get("/app", { headers: { ...NAVIGATION, "Sec-Fetch-Mode": "cors", "Sec-Fetch-Dest": "empty" } }))
      .status,
  ).toBe(200);
  expect(await get("/app", { headers: NAVIGATION })).toMatchObject({
    status: 302,
    headers: { location: `${APP}/` },
  });
  expect((await get("/app?a=1", { headers: NAVIGATION })).headers).toMatchObject({
    location: `${APP}/?a=1`,
    "set-cookie": ["s=1"],
  });
  const others = [
    get("/app"),
    get("/app/", { headers: NAVIGATION }),
    get("/app?json", { headers: NAVIGATION }),
    get("/app", { method: "POST", headers: NAVIGATION }),
  ];
  expect((await Promise.all(others)).map(({ status }) => status)).toEqual([200, 200, 200, 200]);
});

test("a backend that sees the bare prefix decides on the slash itself", async () => {
  const { get } = await publish(serve({ "/app": [HTML_TYPE] }), {
    routing: { type: "path", path: "/app", strip_prefix: false },
  });
  expect((await get("/app", { headers: NAVIGATION })).status).toBe(200);
});

test("a trusted proxy's prefix and port hold for all that is written and read back", async () => {
  const answers = serve({
    "/": [
      { ...HTML_TYPE, Location: "/login", "Set-Cookie": "a=1; Path=/admin" },
      "<a href=/x><a href=/app/y>",
    ],
    "/json": [JSON_TYPE, LINK],
  });
  const { backend, get } = await publish(
    (request, response) => (request.method === "MOVE" ? echo : answers)(request, response),
    {},
    true,
  );
  const headers = { "X-Forwarded-Prefix": "/edge", "X-Forwarded-Port": "8443" };
  const app = "http://pub.test:8443/edge/app";
  expect(await get("/app/", { headers })).toMatchObject({
    headers: { location: `${app}/login`, "set-cookie": ["a=1; Path=/edge/app/admin"] },
    text: `<a href=${app}/x><a href=/edge/app/y>`,
  });
  expect((await get("/app/json", { headers })).text).toBe(`{"href":"${app}/x"}`);
  expect((await get("/app", { headers: { ...headers, ...NAVIGATION } })).headers.location).toBe(`${app}/`);
  const moved = await get("/app/a", { method: "MOVE", headers: { ...headers, Destination: `${app}/b` } });
  expect(JSON.parse(moved.text).headers.destination).toBe(`${backend.url}/b`);
});

test("a trusted proxy's wss counts as https, for the backend and in links", async () => {
  const { get } = await publish(
    ({ headers }, response) => response.writeHead(302, { Location: "/in" }).end(headers["x-forwarded-proto"]),
    {},
    true,
  );
  expect(await get("/app/", { headers: { "X-Forwarded-Proto": "wss" } })).toMatchObject({
    text: "https",
    headers: { location: "https://pub.test/app/in" },
  });
});

test("maps import maps and speculation rules, unless a policy allows scripts by their hash", async () => {
  const page = [
    '<script type="importmap">{"imports":{"a":"@/a.js","b/":"@\\/b\\/","c":"./c.js"},"scopes":{"@/old/":{}}}</script>',
    '<script nonce=n TYPE=speculationrules>{"prefetch":[{"tag":"\\"","urls":["@/next"]}]}</script>',
    '<script>load("/d.js")</script><script type="application/json">["/e"]</script>',
  ].join("");
  const written = page.replaceAll("@", "");
  const policy = "script-src 'sha256-AAAA'";
  const withMeta = `<meta http-equiv=content-security-policy content="${policy}">${written}`;
  const { get } = await publish(
    serve({
      "/": [HTML_TYPE, written],
      "/header": [{ ...HTML_TYPE, "Content-Security-Policy": policy }, written],
      "/meta": [HTML_TYPE, withMeta],
    }),
  );
  expect((await get("/app/")).text).toBe(page.replaceAll("@", APP));
  expect((await get("/app/header")).text).toBe(written);
  expect((await get("/app/meta")).text).toBe(withMeta);
});

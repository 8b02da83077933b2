import type { ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import zlib from "node:zlib";
import { expect, test } from "vitest";
import { echo } from "../support/backend.js";
import { type Canned, JSON_TYPE, LINK, PUBLIC_LINK, publish, serve } from "../support/sites/links.js";

const LIMIT = 8 * 1024 * 1024;

test("maps Location, Content-Location, Link and cookie paths", async () => {
  const { get } = await publish(({ headers: { host } }, response) => {
    response.writeHead(302, {
      Location: "/login",
      "Content-Location": `http://${host}/a?b=1`,
      Link: `</n,1>; title="</x>", <http://other.test/y>, <//${host}/z>; rel=last`,
      "Set-Cookie": ["a=1; Path=/admin; HttpOnly", "b=2; Path=/", "path=/c;path=/d"],
    });
    response.end();
  });
  expect((await get("/app")).headers).toMatchObject({
    location: "http://pub.test/app/login",
    "content-location": "http://pub.test/app/a?b=1",
    link: '<http://pub.test/app/n,1>; title="</x>", <http://other.test/y>, <http://pub.test/app/z>; rel=last',
    "set-cookie": ["a=1; Path=/app/admin; HttpOnly", "b=2; Path=/", "path=/c;path=/app/d"],
  });
});

test("takes the scheme from X-Forwarded-Proto, and stops for X-No-Rewrite", async () => {
  const { get } = await publish(serve({ "/": [{ ...JSON_TYPE, Location: "/x" }, LINK] }));
  const location = async (proto: string) =>
    (await get("/app", { headers: { "X-Forwarded-Proto": proto } })).headers.location;
  expect(await location("https")).toBe("https://pub.test/app/x");
  expect(await location("javascript")).toBe("http://pub.test/app/x");
  const untouched = await get("/app", { headers: { "X-No-Rewrite": "1" } });
  expect(untouched).toMatchObject({ text: LINK, headers: { location: "/x" } });
});

test("rewrite_links: false leaves answers alone", async () => {
  const { get } = await publish(serve({ "/": [{ ...JSON_TYPE, Location: "/x" }, LINK] }), {
    rewrite_links: false,
  });
  expect(await get("/app")).toMatchObject({ text: LINK, headers: { location: "/x" } });
});

test("changes only the links of JSON and HTML", async () => {
  const json = '{ "id": 12345678901234567890,\n"href": "@/x", "é": {"href": "http://other.test/"} }';
  const html = '<a href="@/x">\xe9</a><img src=/app/logo.png><script>"<a href=/x>"</script>';
  const { get } = await publish(
    serve({
      "/json": [{ "Content-Type": "application/HAL+json; charset=utf-8" }, json.replace("@", "")],
      "/html": [
        { "Content-Type": "text/html; charset=latin1" },
        Buffer.from(html.replace("@", ""), "latin1"),
      ],
    }),
  );
  expect((await get("/app/json")).bytes.toString()).toBe(json.replace("@", "http://pub.test/app"));
  expect((await get("/app/html")).text).toBe(html.replace("@", "http://pub.test/app"));
});

test("maps patterns backwards, and drops what they do not publish", async () => {
  const document = {
    href: "/secret",
    _links: { self: { href: "/index.php?item=7&do=show&lang=de" }, edit: { href: "/edit", title: "Edit" } },
    links: [{ href: "/edit" }, { href: "http://other.test/" }],
  };
  const { get } = await publish(
    serve({ "/index.php?do=show&item=7": [JSON_TYPE, JSON.stringify(document)] }),
    {
      routing: { type: "pattern", patterns: { "/items/:id": "index.php?do=show&item=:id" } },
    },
  );
  expect(JSON.parse((await get("/items/7")).text)).toEqual({
    _links: { self: { href: "http://pub.test/items/7?lang=de" } },
    links: [{ href: "http://other.test/" }],
  });
});

test("rewrites compressed answers, small and large", async () => {
  const codings = [
    ["gzip", zlib.gzipSync, zlib.gunzipSync],
    ["deflate", zlib.deflateSync, zlib.inflateSync],
    ["deflate", zlib.deflateRawSync, zlib.inflateRawSync],
    ["br", zlib.brotliCompressSync, zlib.brotliDecompressSync],
  ] as const;
  const answers: Record<string, Canned> = {};
  const { get } = await publish(serve(answers));
  for (const [name, pack, unpack] of codings) {
    for (const padding of ["", " ".repeat(200_000)]) {
      answers["/"] = [{ ...JSON_TYPE, "Content-Encoding": name }, pack(LINK + padding)];
      const { headers, bytes } = await get("/app");
      expect(headers["content-encoding"]).toBe(name);
      expect(unpack(bytes).toString()).toBe(PUBLIC_LINK + padding);
    }
  }
});

test("offers the backend only codings that it can read", async () => {
  const { get } = await publish(echo);
  const offered = async (value: string) =>
    JSON.parse((await get("/app", { headers: { "Accept-Encoding": value } })).text).headers[
      "accept-encoding"
    ];
  expect(await offered("GZIP;q=0.5,br")).toBe("GZIP;q=0.5,br");
  expect(await offered("gzip, deflate, br, zstd")).toBe("gzip, deflate, br");
  expect(await offered("zstd")).toBe("identity");
  expect(await offered("br;q=0, *;q=0.5")).toBe("br;q=0, gzip;q=0.5, deflate;q=0.5, identity;q=0.5");
});

test("passes on, byte for byte, what it must not or need not change", async () => {
  const json = { ...JSON_TYPE, ETag: '"1"' };
  const gzip = { ...json, "Content-Encoding": "gzip" };
  const answers: Record<string, Canned> = {
    "/foreign": [gzip, zlib.gzipSync('{"href":"http://other.test/"}', { level: 0 })],
    "/damaged": [gzip, zlib.gzipSync(LINK).subarray(0, -3)],
    "/unpacks-too-large": [gzip, zlib.gzipSync(LINK.padEnd(LIMIT + 1))],
    "/too-large": [json, LINK.padEnd(LIMIT + 1)],
    "/unknown-coding": [{ ...json, "Content-Encoding": "zstd" }, LINK],
    "/invalid": [json, `${LINK},`],
    "/text": [{ ...json, "Content-Type": "text/plain" }, LINK],
    "/no-transform": [{ ...json, "Cache-Control": "public, No-Transform" }, LINK],
    "/range": [{ ...json, "Content-Range": "bytes 0-12/20" }, LINK, 206],
  };
  const { get } = await publish(serve(answers));
  for (const [path, [, body = ""]] of Object.entries(answers)) {
    const { bytes, headers } = await get(`/app${path}`);
    expect([path, bytes.equals(Buffer.from(body)), headers.etag]).toEqual([path, true, '"1"']);
  }
});

test("a changed answer has validators that fit it, also for HEAD and 304", async () => {
  const described = {
    ...JSON_TYPE,
    ETag: '"1"',
    "Accept-Ranges": "bytes",
    "Content-Digest": "sha-256=:AA==:",
  };
  const { get } = await publish(
    serve({
      "/": [described, LINK],
      "/fresh": [{ ETag: '"1"' }, "", 304],
      "/text": [{ "Content-Type": "text/plain" }, LINK],
    }),
  );
  const { headers } = await get("/app");
  expect(headers).toMatchObject({ etag: 'W/"1-rewritten"', "content-length": String(PUBLIC_LINK.length) });
  expect([headers["accept-ranges"], headers["content-digest"]]).toEqual([undefined, undefined]);
  expect((await get("/app", { method: "HEAD" })).headers["content-length"]).toBeUndefined();
  expect((await get("/app/text", { method: "HEAD" })).headers["content-length"]).toBe(String(LINK.length));
  for (const tag of ['W/"1-rewritten"', 'W/"1"', '"1"']) {
    const answer = await get("/app/fresh", { headers: { "If-None-Match": tag } });
    expect(answer).toMatchObject({ status: 304, headers: { etag: tag } });
  }
});

test("joins chunks, and keeps the trailers that still hold", async () => {
  const { get } = await publish((_request, response) => {
    response.writeHead(200, JSON_TYPE);
    response.addTrailers({ "Server-Timing": "db;dur=1", "Content-Digest": "sha-256=:AA==:" });
    response.write(LINK.slice(0, 4), () => response.end(LINK.slice(4)));
  });
  const { text, trailers } = await get("/app", { headers: { TE: "trailers" } });
  expect([text, trailers]).toEqual([PUBLIC_LINK, { "server-timing": "db;dur=1" }]);
});

test("does not wait for the end of a stream, or of a body past the limit", async () => {
  const streams: Record<string, Canned> = {
    "/events": [{ "Content-Type": "text/event-stream" }, LINK],
    "/lines": [{ "Content-Type": "application/x-ndjson" }, LINK],
    "/grpc": [{ "Content-Type": "application/grpc+json" }, LINK],
    "/series": [{ "Content-Type": "application/stream+json" }, LINK],
    "/unbuffered": [{ ...JSON_TYPE, "X-Accel-Buffering": "no" }, LINK],
    "/large": [JSON_TYPE, `[${LINK}`.padEnd(LIMIT + 1)],
  };
  let pending: ServerResponse | undefined;
  const { open } = await publish(({ url = "" }, response) => {
    pending = response.writeHead(200, streams[url]?.[0]);
    response.write(streams[url]?.[1]);
  });
  for (const [path, [, body]] of Object.entries(streams)) {
    const response = await open(`/app${path}`);
    pending?.end("end");
    expect([path, (await buffer(response)).toString() === `${body}end`]).toEqual([path, true]);
  }
});

test("while a body is held, either side's abort reaches the other", async () => {
  let written = false;
  const { backend, send, get } = await publish(({ url }, response) => {
    response.writeHead(200, JSON_TYPE).write(LINK, () => {
      written = true;
      if (url === "/dies") response.destroy();
    });
  });
  const leaving = send("/app/waits").on("error", () => {});
  await expect.poll(() => written).toBe(true);
  leaving.destroy();
  await expect.poll(() => backend.sockets.size).toBe(0);
  const outcome = await get("/app/dies").then(
    ({ status }) => status,
    () => "aborted",
  );
  expect([502, "aborted"]).toContain(outcome);
});

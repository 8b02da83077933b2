import { expect, test } from "vitest";
import {
  type Canned,
  HTML_TYPE,
  JSON_TYPE,
  LINK,
  PUBLIC_LINK,
  publish,
  serve,
} from "../support/sites/links.js";

test("a backend that sees the public host and path has its bodies left alone", async () => {
  const settings = { routing: { type: "host", host: "pub.test" }, backend: { preserve_host: true } };
  const { get } = await publish(serve({ "/f.json": [{ ...JSON_TYPE, ETag: '"1"' }, LINK] }), settings, true);
  const described = { etag: '"1"', "content-length": String(LINK.length) };
  expect(await get("/f.json")).toMatchObject({ text: LINK, headers: described });
  expect((await get("/f.json", { method: "HEAD" })).headers).toMatchObject(described);
  // Behind a proxy that strips a prefix, the backend does not see the public path.
  expect((await get("/f.json", { headers: { "X-Forwarded-Prefix": "/app" } })).text).toBe(PUBLIC_LINK);
});

test("downloads and content that is addressed by its digest keep their bytes and their length", async () => {
  const digest = `sha256:${"ab".repeat(32)}`;
  const answers: Record<string, Canned> = {
    "/export": [{ ...JSON_TYPE, "Content-Disposition": 'Attachment; filename="a.json"' }, LINK],
    "/report": [{ ...HTML_TYPE, "Content-Disposition": "attachment" }, "<a href=/x>"],
    "/v2/a/manifests/1": [{ "Content-Type": "application/vnd.oci.image.manifest.v1+json" }, LINK],
    "/v2/a/manifests/2": [{ "Content-Type": "application/vnd.docker.distribution.manifest.v2+json" }, LINK],
    "/v2/a/manifests/3": [{ ...JSON_TYPE, "Docker-Content-Digest": digest }, LINK],
    [`/v2/a/blobs/${digest}`]: [JSON_TYPE, LINK],
  };
  const { get } = await publish(serve(answers));
  for (const [path, [, body = ""]] of Object.entries(answers)) {
    const { headers } = await get(`/app${path}`, { method: "HEAD" });
    expect([path, (await get(`/app${path}`)).text, headers["content-length"]]).toEqual([
      path,
      body,
      `${body.length}`,
    ]);
  }
});

test("a WebDAV client gets the file itself, also from the cache", async () => {
  const { get } = await publish(serve({ "/": [{ ...JSON_TYPE, "Cache-Control": "max-age=60" }, LINK] }), {
    caching: { enabled: true },
  });
  expect((await get("/app/")).text).toBe(PUBLIC_LINK);
  expect((await get("/app/", { headers: { Depth: "0" } })).text).toBe(LINK);
  expect((await get("/app/", { headers: { Translate: "f" } })).text).toBe(LINK);
});

test("with knows_prefix, what is under the prefix stays", async () => {
  const headers = { ...JSON_TYPE, Location: "/app/login", "Set-Cookie": ["a=1; Path=/app", "b=1; Path=/b"] };
  const { get } = await publish(serve({ "/": [headers, `[{"href":"/app/1"},${LINK}]`] }), {
    backend: { knows_prefix: true },
  });
  expect(await get("/app/")).toMatchObject({
    headers: { location: "/app/login", "set-cookie": ["a=1; Path=/app", "b=1; Path=/app/b"] },
    text: `[{"href":"/app/1"},${PUBLIC_LINK}]`,
  });
});

test("without it, a backend may own a path that is spelt like the prefix", async () => {
  const { get } = await publish(serve({ "/": [{ Location: "/app/1" }] }));
  expect((await get("/app/")).headers.location).toBe("http://pub.test/app/app/1");
});

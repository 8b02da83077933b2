import { describe, expect, test } from "vitest";
import { FRESH, type Headers, useSite } from "../support/sites/cache.js";

const { resource } = useSite();
const inDays = (days: number) => new Date(Date.now() + days * 86_400_000).toUTCString();
const control = (value: string, more: Headers = {}) => ({ "Cache-Control": value, ...more });
/** Stale on arrival, so that no test waits for time to pass. */
const stale = (more = "") => control(`max-age=10${more}`, { Age: "20", ETag: '"v1"' });

describe("what is stored", () => {
  test.each<[Headers, string?]>([
    [FRESH],
    [control("max-age=0, S-MAXAGE=600")],
    [control('x="a, no-store", max-age=600')],
    [{ Expires: inDays(1) }],
    [{ "Last-Modified": inDays(-10) }],
    [control("no-store", { "CDN-Cache-Control": "max-age=600" })],
    [{}, "ttl"],
    [{ Date: inDays(-1) }, "ttl"],
  ])("%j is reused", async (headers, application) => {
    const page = resource(headers, application);
    expect(await page.get()).toMatchObject({ cache: "MISS", body: "call 1" });
    expect(await page.get()).toMatchObject({
      cache: "HIT",
      body: "call 1",
      headers: { age: expect.any(String) },
    });
  });

  test.each<Headers>([
    control("max-age=600, no-store"),
    control("max-age=600, private"),
    control("no-cache"),
    control("max-age=0"),
    control("max-age=-1"),
    control("max-age=600", { Age: "601" }),
    control("max-age=600", { Date: inDays(-1) }),
    control("public, max-age=600", { "Set-Cookie": "session=1" }),
    control("max-age=600", { Vary: "Accept-Language, *" }),
    control("max-age=600", { Vary: "X-Request-Id" }),
    control("max-age=600", { "CDN-Cache-Control": "private" }),
    { Expires: "2999" },
    { Expires: "Sat, 31 Feb 2999 00:00:00 GMT" },
    { "Content-Type": "text/event-stream" },
  ])("%j is not, whatever the ttl", async (headers) => {
    const page = resource(headers, "ttl");
    await page.get();
    expect(await page.get()).toMatchObject({ cache: "PASS", body: "call 2" });
  });

  test.each([201, 302, 403, 500])("the ttl does not apply to %i", async (status) => {
    const page = resource((response) => response.writeHead(status).end(), "ttl");
    await page.get();
    expect(await page.get()).toMatchObject({ status, cache: "PASS" });
  });

  test("nothing is cached when the backend dies in mid-body", async () => {
    const page = resource((response, call) => {
      if (call > 1) response.writeHead(200, FRESH).end("whole");
      else response.writeHead(200, FRESH).write("half");
    });
    const wire = await page.open();
    const head = await wire.readHead();
    page.calls[0]?.response.destroy();
    await expect(wire.readBody(head)).rejects.toThrow("the connection ended");
    expect(await page.get({ Host: "gateway.test" })).toMatchObject({ cache: "MISS", body: "whole" });
  });

  test.each([true, false])("a body over 8 MiB streams through (length announced: %s)", async (announced) => {
    const body = "x".repeat(9 << 20);
    const headers = { ...FRESH, ...(announced && { "Content-Length": body.length }) };
    const page = resource((response) => response.writeHead(200, headers).end(body));
    for (const _ of [1, 2]) expect((await page.get()).body.length).toBe(body.length);
    expect(page.calls).toHaveLength(2);
  });
});

describe("requests", () => {
  test.each<Headers>([control("no-cache"), { Pragma: "no-cache" }])(
    "%j renews the entry",
    async (headers) => {
      const page = resource(FRESH);
      await page.get();
      expect(await page.get(headers)).toMatchObject({ cache: "PASS", body: "call 2" });
      expect(await page.get()).toMatchObject({ cache: "HIT", body: "call 2" });
    },
  );

  test("the other directives", async () => {
    const page = resource(FRESH);
    expect((await page.get(control("only-if-cached"))).status).toBe(504);
    expect((await page.get(control("no-store"))).cache).toBe("PASS");
    for (const value of ["x", "max-age=0", "min-fresh=601"])
      expect((await page.get(control(value))).cache).toBe("MISS");
    const old = resource(stale());
    await old.get();
    expect((await old.get(control("max-stale=600"))).cache).toBe("HIT");
    expect((await old.get(control("max-stale=5"))).cache).toBe("MISS");
  });

  test("conditions, HEAD and ranges are answered from the cache", async () => {
    const page = resource({ ...FRESH, ETag: '"v1"', "Last-Modified": inDays(-2) });
    await page.get();
    const cases: [Headers, number, string][] = [
      [{ "If-None-Match": '"v0", W/"v1"' }, 304, ""],
      [{ "If-Modified-Since": inDays(-1) }, 304, ""],
      [{ "If-Modified-Since": inDays(-3) }, 200, "call 1"],
      [{ "If-None-Match": '"v0"', "If-Modified-Since": inDays(-1) }, 200, "call 1"],
      [{ Range: "bytes=1-2" }, 206, "al"],
      [{ Range: "bytes=-1", "If-Range": '"v1"' }, 206, "1"],
      [{ Range: "bytes=4-99" }, 206, " 1"],
      [{ Range: "bytes=6-" }, 416, ""],
      [{ Range: "bytes=0-0", "If-Range": '"v0"' }, 200, "call 1"],
      [{ Range: "bytes=0-0,2-3" }, 200, "call 1"],
    ];
    for (const [headers, status, body] of cases)
      expect(await page.get(headers), JSON.stringify(headers)).toMatchObject({ status, body, cache: "HIT" });
    expect((await page.get({ Range: "bytes=4-99" })).headers["content-range"]).toBe("bytes 4-5/6");
    expect(await page.send("HEAD")).toMatchObject({ cache: "HIT", headers: { "content-length": "6" } });
  });

  test("a HEAD, a 206 and a 304 from the backend never answer a plain GET", async () => {
    const page = resource((response, call) =>
      response.writeHead([200, 206, 304][call - 1] ?? 200, FRESH).end("x"),
    );
    await page.send("HEAD");
    await page.get({ Range: "bytes=0-0" });
    await page.get({ "If-None-Match": '"v1"' });
    expect(await page.get()).toMatchObject({ status: 200, cache: "MISS" });
  });
});

describe("stale answers", () => {
  test("are revalidated, and take the headers of the 304", async () => {
    const page = resource((response, call) => {
      if (call === 1) response.writeHead(200, { ...stale(), A: "old", B: "kept" }).end("body");
      else response.writeHead(304, { ...FRESH, A: "new" }).end();
    });
    await page.get();
    for (const _ of [1, 2])
      expect(await page.get()).toMatchObject({ status: 200, body: "body", headers: { a: "new", b: "kept" } });
    expect(page.calls.map(({ headers }) => headers["if-none-match"])).toEqual([undefined, '"v1"']);
  });

  test("are served during one refresh with stale-while-revalidate", async () => {
    const page = resource((response, call) => {
      if (call === 1) response.writeHead(200, stale(", stale-while-revalidate=600")).end("old");
    });
    await page.get();
    for (const _ of [1, 2, 3]) expect(await page.get()).toMatchObject({ cache: "HIT", body: "old" });
    await expect.poll(() => page.calls.length).toBe(2);
    page.calls[1]?.response.writeHead(200, FRESH).end("new");
    await expect.poll(async () => (await page.get()).body).toBe("new");
    expect(page.calls).toHaveLength(2);
  });

  test.each([
    [", stale-if-error=600", 200],
    [", stale-if-error=5", 503],
    [", stale-if-error=600, must-revalidate", 503],
    ["", 503],
  ])("with max-age=10%s, an error gives %i", async (more, status) => {
    const page = resource((response, call) => response.writeHead(call > 1 ? 503 : 200, stale(more)).end());
    await page.get();
    expect((await page.get()).status).toBe(status);
  });
});

describe("variants", () => {
  test.each<[Headers, Headers]>([
    [{ Vary: "Accept-Encoding" }, { "Accept-Encoding": "gzip" }],
    [{ Vary: "X-Forwarded-For" }, { "X-Forwarded-For": "192.0.2.1" }],
    [{ "Access-Control-Allow-Origin": "https://a.test" }, { Origin: "https://b.test" }],
    [{}, { Accept: "text/plain" }],
    [{}, { Host: "other.test" }],
    [{}, { "X-No-Rewrite": "1" }],
    [{}, { "X-Forwarded-Proto": "https" }],
    [{}, { "X-Forwarded-Prefix": "/outer" }],
  ])("with %j, %j has its own entry", async (answer, request) => {
    const page = resource({ ...FRESH, ...answer });
    for (const _ of [1, 2]) {
      expect((await page.get()).body).toBe("call 1");
      expect((await page.get(request)).body).toBe("call 2");
    }
  });

  test("only the latest 32 are kept", async () => {
    const page = resource({ ...FRESH, Vary: "N" });
    for (let n = 0; n <= 32; n++) await page.get({ N: `${n}` });
    expect((await page.get({ N: "1" })).cache).toBe("HIT");
    expect((await page.get({ N: "0" })).cache).toBe("MISS");
  });
});

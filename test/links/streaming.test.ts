import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { PassThrough, type Transform } from "node:stream";
import { buffer } from "node:stream/consumers";
import zlib from "node:zlib";
import { expect, test } from "vitest";
import { HTML_TYPE, JSON_TYPE, LINK, PUBLIC_LINK, publish, serve } from "../support/sites/links.js";

const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH } = zlib.constants;
const CODINGS: readonly (readonly [name: string, pack: () => Transform, unpack: () => Transform])[] = [
  ["identity", () => new PassThrough(), () => new PassThrough()],
  ["gzip", () => zlib.createGzip({ flush: Z_SYNC_FLUSH }), zlib.createGunzip],
  ["deflate", () => zlib.createDeflate({ flush: Z_SYNC_FLUSH }), zlib.createInflate],
  ["deflate", () => zlib.createDeflateRaw({ flush: Z_SYNC_FLUSH }), zlib.createInflateRaw],
  ["br", () => zlib.createBrotliCompress({ flush: BROTLI_OPERATION_FLUSH }), zlib.createBrotliDecompress],
];

const ROW = `<li><a href="@/x">item</a> ${"text ".repeat(40)}</li>\n`;
const pageOf = (rows: number, root = "") => ROW.replace("@", root).repeat(rows);
/** These make 7 MB. */
const ROWS = 30_000;

test.each([
  [
    "a page",
    HTML_TYPE,
    ['<p>shell</p><a href="/', 'x">rest'],
    '<p>shell</p><a href="',
    'http://pub.test/app/x">rest',
  ],
  ["a JSON feed", JSON_TYPE, [`${LINK}\n{"hr`, 'ef":"/x"}'], `${PUBLIC_LINK}\n`, PUBLIC_LINK],
])("%s is rewritten piece by piece, in every coding", async (_what, type, [first, second], shell, rest) => {
  let writer = new PassThrough() as Transform;
  const { open } = await publish(({ headers }, response) => {
    writer.pipe(response.writeHead(200, { ...type, "Content-Encoding": headers["accept-encoding"] }));
    writer.write(first);
  });
  for (const [name, pack, unpack] of CODINGS) {
    writer = pack();
    let text = "";
    const reader = (await open("/app/", { headers: { "Accept-Encoding": name } })).pipe(unpack());
    reader.on("data", (chunk) => (text += chunk));
    await expect.poll(() => text).toBe(shell);
    writer.end(second);
    await once(reader, "end");
    expect(text).toBe(shell + rest);
  }
});

test.each([
  ["has a length", { "Content-Length": pageOf(2).length }],
  ["is not to be buffered", { "X-Accel-Buffering": "no" }],
])("a slow page that %s does not wait for its end either", async (_what, headers) => {
  let pending: ServerResponse | undefined;
  const { open } = await publish((_request, response) => {
    pending = response.writeHead(200, { ...HTML_TYPE, ...headers });
    response.write(pageOf(1));
  });
  const response = await open("/app/");
  pending?.end(pageOf(1));
  expect(String(await buffer(response))).toBe(pageOf(2, "http://pub.test/app"));
});

test("a page that breaks off or is damaged does not end as if it were whole", async () => {
  const { get } = await publish(({ url }, response) => {
    if (url === "/fine") response.end("fine");
    else if (url === "/cut") response.writeHead(200, HTML_TYPE).write(pageOf(1), () => response.destroy());
    else response.writeHead(200, { ...HTML_TYPE, "Content-Encoding": "gzip" }).write("no gzip");
  });
  await expect(get("/app/cut")).rejects.toThrow();
  await expect(get("/app/damaged")).rejects.toThrow();
  expect((await get("/app/fine")).text).toBe("fine");
});

test("documents of some size keep a length, and their tag if nothing changes", async () => {
  const list = (link: string) => `[${`${link},`.repeat(30_000)}1]`;
  const plain = list('{"name":"href"}');
  const { get } = await publish(
    serve({ "/links": [JSON_TYPE, list(LINK)], "/plain": [{ ...JSON_TYPE, ETag: '"1"' }, plain] }),
  );
  const changed = await get("/app/links");
  expect([changed.text === list(PUBLIC_LINK), changed.headers["content-length"]]).toEqual([
    true,
    `${list(PUBLIC_LINK).length}`,
  ]);
  const same = await get("/app/plain");
  expect([same.text === plain, same.headers.etag]).toEqual([true, '"1"']);
});

test("large pages are rewritten whole, and a decompression bomb passes as it is", async () => {
  const gzip = { ...HTML_TYPE, "Content-Encoding": "gzip" };
  const bomb = zlib.gzipSync(pageOf(1).padEnd(20_000_000));
  const { get } = await publish(
    serve({
      "/plain": [HTML_TYPE, pageOf(ROWS)],
      "/packed": [gzip, zlib.gzipSync(pageOf(ROWS))],
      "/bomb": [gzip, bomb],
    }),
  );
  const expected = pageOf(ROWS, "http://pub.test/app");
  expect((await get("/app/plain")).text === expected).toBe(true);
  expect(String(zlib.gunzipSync((await get("/app/packed")).bytes)) === expected).toBe(true);
  expect((await get("/app/bomb")).bytes.equals(bomb)).toBe(true);
});

test("a client that reads nothing holds the backend still", async () => {
  const chunk = pageOf(270);
  const most = 2000;
  let written = 0;
  const { open, get } = await publish(({ url }, response) => {
    if (url === "/ping") return void response.end();
    const fill = (): void => {
      while (written < most && response.write(chunk, () => written++));
    };
    response.writeHead(200, HTML_TYPE).on("drain", fill);
    fill();
  });
  const stalled = await open("/app/");
  // The gateway has come to rest once it serves several other requests without reading any more of the page.
  for (let before = -1; before !== written; ) {
    before = written;
    for (let count = 0; count < 20; count++) await get("/app/ping");
  }
  expect(written).toBeLessThan(most / 4);
  const stalledAt = written;
  stalled.resume();
  await expect.poll(() => written).toBeGreaterThan(stalledAt);
  stalled.destroy();
});

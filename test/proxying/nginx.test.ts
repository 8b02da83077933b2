import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "vitest";
import { pathApplication } from "../support/gateway.js";
import { describeWith } from "../support/installed.js";
import { startNginx } from "../support/nginx.js";
import { connectRaw, requestHead } from "../support/raw.js";
import { type SharedGateway, startSharedGateway } from "../support/shared-gateway.js";

const STYLE = "p { margin: 0 }\n".repeat(5000);
const DOWNLOAD = randomBytes(3 << 20);
const FILES = {
  "index.html": `<link href="/style.css" rel="stylesheet"><a href="/docs">Docs</a>${"<p>Welcome".repeat(50)}`,
  "docs/index.html": "<h1>Docs</h1>",
  "docs/a b/index.html": "<h1>Spaced</h1>",
  "style.css": STYLE,
  "download.bin": DOWNLOAD,
};

describeWith({ nginx: "nginx-light" }, "a site that nginx serves, under a prefix", () => {
  let nginx: Awaited<ReturnType<typeof startNginx>>;
  let gateway: SharedGateway;
  let site: string;

  beforeAll(async () => {
    nginx = await startNginx(FILES, "gzip on; gzip_types text/css; gzip_vary on;");
    gateway = await startSharedGateway({
      applications: {
        site: pathApplication("/site", nginx.url),
        docs: pathApplication("/pub", `${nginx.url}/docs`),
      },
    });
    site = `http://127.0.0.1:${gateway.port}/site`;
  });
  afterAll(() => Promise.all([gateway?.stop(), nginx?.stop()]));

  test.each([
    ["/docs?page=2", "/docs/?page=2", "<h1>Docs</h1>"],
    ["/docs/a%20b", "/docs/a%20b/", "<h1>Spaced</h1>"],
  ])("the redirect from the directory %s stays under the prefix", async (path, final, page) => {
    const answer = await fetch(site + path);
    expect([answer.url, await answer.text()]).toEqual([site + final, page]);
  });

  test("the links of a compressed page lead through the gateway", async () => {
    const direct = await fetch(nginx.url);
    expect([direct.headers.get("content-encoding"), await direct.text()]).toEqual([
      "gzip",
      FILES["index.html"],
    ]);
    const page = await (await fetch(`${site}/`)).text();
    const links = [...page.matchAll(/href="(.*?)"/g)].map(([, link]) => new URL(link, site).href);
    expect(links).toEqual([`${site}/style.css`, `${site}/docs`]);
  });

  test.each([
    ["gzip", "gzip"],
    ["identity", null],
  ])("a client that accepts %s gets it", async (accepted, encoding) => {
    const answer = await fetch(`${site}/style.css`, { headers: { "Accept-Encoding": accepted } });
    expect(answer.headers.get("content-encoding")).toBe(encoding);
    expect(await answer.text()).toBe(STYLE);
  });

  // nginx decodes %2F before it resolves dot segments.
  test.each([
    ["/index.html", true],
    ["/../style.css", false],
    ["/..%2fstyle.css", false],
    ["/%2e%2e%2Fstyle.css", false],
    ["/a%2F..%2F..%2Fstyle.css", false],
    ["//../../style.css", false],
  ])("with only a folder published, %s is served: %s", async (path, served) => {
    const client = await connectRaw(gateway.port);
    client.send(requestHead(`GET /pub${path}`, "Connection: close"));
    expect(served ? [200] : [400, 404]).toContain((await client.readMessage()).status);
  });

  test("downloads, ranges, HEAD and revalidation work", async () => {
    const url = `${site}/download.bin`;
    const whole = await fetch(url);
    expect(DOWNLOAD.equals(Buffer.from(await whole.arrayBuffer()))).toBe(true);
    const part = await fetch(url, { headers: { Range: "bytes=1000-1099" } });
    expect([part.status, Buffer.from(await part.arrayBuffer())]).toEqual([
      206,
      DOWNLOAD.subarray(1000, 1100),
    ]);
    expect((await fetch(url, { method: "HEAD" })).headers.get("content-length")).toBe(`${DOWNLOAD.length}`);
    const headers = { "If-None-Match": whole.headers.get("etag") ?? "" };
    expect((await fetch(url, { headers })).status).toBe(304);
  });
});

import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { expect, test } from "vitest";
import { heldBytes } from "../../src/http/budget.js";
import { ENHANCE_YOUR_CALM } from "../../src/http/http2/streams.js";
import { startBackend } from "../support/backend.js";
import { startGateway, type TestGateway } from "../support/gateway.js";
import * as h2 from "../support/http2.js";

const PAGE = Buffer.alloc(7_000_000, '<p>Some text, and <a href="/next">a link</a> in it.</p>\n');
const HEADERS = { "cache-control": "max-age=600", "content-length": PAGE.length };
const onLinux = test.runIf(process.platform === "linux");

function memoryOf(gateway: TestGateway, field: "VmRSS" | "VmHWM") {
  const status = readFileSync(`/proc/${gateway.process.pid}/status`, "utf8");
  return 1024 * Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]);
}

/** Backends that answer a GET with the page and leave an upload unread, and a gateway before them. */
async function start() {
  const servePage = (request: IncomingMessage, response: ServerResponse) => {
    const type = request.url === "/page.html" ? "text/html" : "application/octet-stream";
    if (request.method === "GET") response.writeHead(200, { ...HEADERS, "content-type": type }).end(PAGE);
  };
  const { url } = await startBackend(servePage);
  const { backend } = await h2.startHttp2Backend((stream, headers) => {
    if (headers[":method"] !== "GET") return;
    stream.respond(HEADERS);
    stream.end(PAGE);
  });
  const at = (path: string) => ({ type: "path", path });
  const gateway = await startGateway({
    applications: {
      plain: { routing: at("/plain"), backend: { url } },
      cached: { routing: at("/cached"), backend: { url }, caching: { enabled: true } },
      h2: { routing: at("/h2"), backend },
    },
  });
  const before = memoryOf(gateway, "VmRSS");
  const download = async (path: string) => (await (await fetch(gateway.url + path)).arrayBuffer()).byteLength;
  return { gateway, download, growth: () => memoryOf(gateway, "VmHWM") - before };
}

/** Opens streams whose answers are never read. */
function askWithoutReading(port: number, path: string, streams: number) {
  const session = h2.connectSession(port);
  const opened = Array.from({ length: streams }, () =>
    session.request({ ":path": path }).on("error", h2.ignore),
  );
  const begun = (stream: (typeof opened)[number]) =>
    new Promise((resolve) => stream.on("response", resolve).on("close", resolve));
  return { streams: opened, begun: Promise.all(opened.map(begun)) };
}

onLinux.for(["/plain/page.html", "/plain/page.bin", "/cached/page.html", "/h2/page.bin"])(
  "a client that leaves %s unread on 60 streams stays within the budget, and others are served",
  async (path) => {
    const { gateway, download, growth } = await start();
    const size = await download(path);
    const { streams, begun } = askWithoutReading(gateway.port, path, 60);
    await begun;
    expect(await download(path)).toBe(size);
    expect(growth()).toBeLessThan(heldBytes.limit);
    expect(streams.filter(({ closed }) => closed)).toHaveLength(0);
  },
);

onLinux("many connections that read nothing lose their streams, and others are served", async () => {
  const { gateway, download, growth } = await start();
  const ask = () => askWithoutReading(gateway.port, "/h2/page.bin", 120).streams;
  const streams = Array.from({ length: 16 }, ask).flat();
  await Promise.any(streams.map((stream) => once(stream, "error")));
  expect(streams.map(({ rstCode }) => rstCode)).toContain(ENHANCE_YOUR_CALM);
  expect(await download("/h2/page.bin")).toBe(PAGE.length);
  // Beside what is held, the process has the streams themselves, and garbage that is not collected yet.
  expect(growth()).toBeLessThan(4 * heldBytes.limit);
});

onLinux("uploads that no backend reads are refused once they have spent the budget", async () => {
  const { gateway, download, growth } = await start();
  const statuses = new Set<unknown>();
  for (let client = 0; client < 12; client++) {
    const session = h2.connectSession(gateway.port);
    for (let count = 0; count < 120; count++) {
      const stream = session.request({ ":method": "POST", ":path": "/h2/upload" }).on("error", h2.ignore);
      stream.on("response", (headers) => statuses.add(headers[":status"])).write(PAGE);
    }
    await once(session, "remoteSettings");
  }
  await expect.poll(() => [...statuses]).toEqual([503]);
  expect(await download("/plain/page.bin")).toBe(PAGE.length);
  // With garbage that is not collected yet, it is 2.5 budgets on Node 20 and 3.1 on Node 24.
  expect(growth()).toBeLessThan(4 * heldBytes.limit);
});

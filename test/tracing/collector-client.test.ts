import dns from "node:dns";
import { once } from "node:events";
import { copyFileSync } from "node:fs";
import { createServer, type RequestListener } from "node:http";
import { createServer as createHttpsServer, type ServerOptions } from "node:https";
import { createServer as createTcpServer, type Socket } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import type { SpanExportSettings } from "../../src/gateway/tracing/settings.js";
import { CollectorClient } from "../../src/server/tracing/collector.js";
import { createAuthority } from "../support/certificates.js";
import { startCollector } from "../support/collector.js";
import { freePort, listenForTest } from "../support/ports.js";

const ACCEPTED = { accepted: true, rejected: 0 };
const LARGE = Array(300).fill(JSON.stringify({ name: "é".repeat(20_000) }));
const refusedFor = (cause: RegExp) => ({ accepted: false, cause: expect.stringMatching(cause) });

/** Gives a function that posts spans once. */
function clientOf(url: string, files: Partial<SpanExportSettings["tlsFiles"]> = {}) {
  const client = new CollectorClient({
    url,
    headers: {},
    protocol: "http/json",
    gzip: false,
    tlsFiles: { ca: undefined, cert: undefined, key: undefined, ...files },
    resource: {},
    timeoutMs: 10_000,
    delayMs: 0,
    queueSize: 1,
    batchSize: 1,
  });
  onTestFinished(() => client.close());
  return (spans = ['{"attributes":[]}']) => client.post(spans, AbortSignal.timeout(10_000));
}

const accept: RequestListener = (request, response) => request.resume().on("end", () => response.end());
const serve = async (listener: RequestListener) =>
  `http://127.0.0.1:${(await listenForTest(createServer(listener))).port}`;
const serveTls = async (options: ServerOptions) =>
  (await listenForTest(createHttpsServer(options, accept))).port;

/** Not every machine gives localhost both addresses. */
function resolveToBothLoopbacks() {
  const addresses = [
    { address: "::1", family: 6 },
    { address: "127.0.0.1", family: 4 },
  ];
  const lookup = (_name: string, _options: object, done: (error: null, found: object[]) => void) =>
    process.nextTick(done, null, addresses);
  const spy = vi.spyOn(dns, "lookup").mockImplementation(lookup as never);
  onTestFinished(() => spy.mockRestore());
}

test("finds a collector by a name of which only the IPv4 address listens, and sends the URL's credentials", async () => {
  const { url, requests } = await startCollector();
  const host = `localhost:${new URL(url).port}`;
  resolveToBothLoopbacks();
  expect(await clientOf(`http://zoë:p%40ss%3A100%@${host}/v1/traces?a=b`)()).toEqual(ACCEPTED);
  const authorization = `Basic ${Buffer.from("zoë:p@ss:100%").toString("base64")}`;
  expect(requests).toMatchObject([{ url: "/v1/traces?a=b", headers: { host, authorization } }]);
});

test("names the cause when every address refuses", async () => {
  const port = await freePort();
  resolveToBothLoopbacks();
  for (const host of ["127.0.0.1", "localhost"])
    expect(await clientOf(`http://${host}:${port}`)()).toMatchObject(refusedFor(/ECONNREFUSED 127\.0\.0\.1/));
});

test("reaches an IPv6 address, and verifies it", async ({ skip }) => {
  const authority = await createAuthority();
  const post = async (name: string) => {
    const server = createHttpsServer(await authority.issue([name]), accept);
    await once(server.listen(0, "::1"), "listening").catch(() => skip("this machine has no IPv6"));
    onTestFinished(() => void server.close());
    const { port } = server.address() as { port: number };
    return clientOf(`https://[::1]:${port}`, { ca: authority.caFile })();
  };
  expect(await post("::1")).toEqual(ACCEPTED);
  expect(await post("localhost")).toMatchObject(refusedFor(/altnames/));
});

test("verifies the collector's name and authority, and shows a client certificate", async () => {
  const authority = await createAuthority();
  const { certFile: cert, keyFile: key } = await authority.issue(["gateway.example.com"]);
  const demanding = { ca: authority.ca, requestCert: true };
  const port = await serveTls({ ...demanding, ...(await authority.issue(["localhost"])) });
  const ca = authority.caFile;
  const post = (host: string, files: object) => clientOf(`https://${host}:${port}`, files)();
  expect(await post("localhost", { ca, cert, key })).toEqual(ACCEPTED);
  expect(await post("127.0.0.1", { ca, cert, key })).toMatchObject(refusedFor(/altnames/));
  expect(await post("localhost", { cert, key })).toMatchObject(refusedFor(/certificate/));
  expect(await post("localhost", { ca })).toMatchObject(refusedFor(/^TLS failed: .*certificate required$/));
  const other = await serveTls(await authority.issue(["other.example.com"]));
  expect(await clientOf(`https://localhost:${other}`, { ca })()).toMatchObject(refusedFor(/altnames/));
});

test("reads its TLS files again after a failure, so that renewed ones count", async () => {
  const [old, authority] = await Promise.all([createAuthority(), createAuthority()]);
  const port = await serveTls(await authority.issue(["127.0.0.1"]));
  const post = clientOf(`https://127.0.0.1:${port}`, { ca: old.caFile });
  expect(await post()).toMatchObject(refusedFor(/certificate/));
  copyFileSync(authority.caFile, old.caFile);
  expect(await post()).toEqual(ACCEPTED);
});

test("loses no batch to a collector that closes its connections while idle, or as a request comes", async () => {
  const sockets: Socket[] = [];
  const url = await serve((request, response) => {
    if (sockets.includes(request.socket)) return void request.socket.destroy();
    sockets.push(request.socket);
    accept(request, response);
  });
  const post = clientOf(url);
  expect([await post(), await post()]).toEqual([ACCEPTED, ACCEPTED]);
  sockets.at(-1)?.destroy();
  expect(await post()).toEqual(ACCEPTED);
  expect(sockets).toHaveLength(3);
});

test("hears a refusal that comes before a large batch has been sent", async () => {
  const server = createTcpServer((socket) =>
    socket.once("data", () =>
      socket.end("HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n", () => socket.destroy()),
    ),
  );
  const post = clientOf(`http://127.0.0.1:${(await listenForTest(server)).port}`);
  expect(await post(LARGE)).toMatchObject({ cause: "it answers 413", mayRetry: false });
});

test("sends all of a large batch to a collector that accepts it early", async () => {
  let missing: number | undefined;
  const url = await serve((request, response) => {
    missing = Number(request.headers["content-length"]);
    request.on("data", (chunk) => {
      missing = (missing ?? 0) - chunk.length;
    });
    response.end();
  });
  expect(await clientOf(url)(LARGE)).toEqual(ACCEPTED);
  await expect.poll(() => missing).toBe(0);
});

test("reads a chunked answer, and only the start of one that is huge and never ends", async () => {
  const chunked = await serve((_request, response) =>
    response.write('{"partialSuccess":', () => response.end('{"rejectedSpans":1}}')),
  );
  expect(await clientOf(chunked)()).toEqual({ accepted: true, rejected: 1 });
  let closed = 0;
  const post = clientOf(
    await serve((_request, response) => response.on("close", () => closed++).write(Buffer.alloc(4 << 20))),
  );
  expect([await post(), await post()]).toEqual([ACCEPTED, ACCEPTED]);
  await expect.poll(() => closed).toBe(2);
});

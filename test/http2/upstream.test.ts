import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { type RequestOptions, request } from "node:http";
import {
  constants,
  createSecureServer,
  createServer,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
  type ServerOptions,
} from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import { connect, createServer as createTcpServer, type Socket } from "node:net";
import { buffer, text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { answerTo, responseTo } from "../support/answer.js";
import { startBackend } from "../support/backend.js";
import { createAuthority } from "../support/certificates.js";
import { startGateway } from "../support/gateway.js";
import { freePort, listenForTest } from "../support/ports.js";
import { type SharedGateway, startSharedGateway } from "../support/shared-gateway.js";

type Handler = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => unknown;

const application = (path: string, backend: object) => ({
  routing: { type: "path", path },
  backend: { protocol: "h2", ...backend },
});
const digest = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");
const answer = (stream: ServerHttp2Stream, body: string) => {
  stream.respond();
  stream.end(body);
};

let gateway: SharedGateway;
let backendPort: number;

beforeAll(async () => {
  backendPort = await freePort();
  const url = `http://127.0.0.1:${backendPort}`;
  const hasty = { url, retries: 0, timeouts: { response: "300ms", idle: "300ms" } };
  gateway = await startSharedGateway({
    applications: { main: application("/", { url }), hasty: application("/hasty", hasty) },
  });
});
afterAll(() => gateway.stop());

/** Each test puts a backend of its own behind the one gateway. */
async function serve(handler: Handler, options: ServerOptions = {}, port = backendPort) {
  const sessions: ServerHttp2Session[] = [];
  const server = createServer(options).on("session", (session) => sessions.push(session));
  server.on(
    "stream",
    (stream, headers) =>
      void handler(
        stream.on("error", () => {}),
        headers,
      ),
  );
  return { ...(await listenForTest(server, port)), sessions };
}

const open = (path: string, options: RequestOptions = {}) =>
  request({ host: "127.0.0.1", port: gateway.port, path, agent: false, ...options });

async function ask(path: string, options: RequestOptions = {}, body?: string) {
  const { bytes, ...answer } = await answerTo(open(path, options).end(body));
  return { ...answer, body: bytes.toString() };
}

test("a request and its answer keep their fields, repeated ones too", async () => {
  await serve(async (stream, headers) => {
    const body = await text(stream);
    stream.respond({ ":status": 201, "set-cookie": ["a=1", "b=2"] });
    stream.end(JSON.stringify({ ...headers, body }));
  });
  const headers = { "User-Agent": ["a", "b"], "X-Name": "caf\xe9", "HTTP2-Settings": "x", "Keep-Alive": "1" };
  const response = await ask("/a%2Fb?c=d", { method: "POST", headers: headers as never }, "hello");
  expect(response).toMatchObject({ status: 201, headers: { "set-cookie": ["a=1", "b=2"] } });
  expect(JSON.parse(response.body)).toMatchObject({
    ":method": "POST",
    ":scheme": "http",
    ":authority": `127.0.0.1:${backendPort}`,
    ":path": "/a%2Fb?c=d",
    "content-length": "5",
    "user-agent": "a, b",
    te: "trailers",
    body: "hello",
  });
});

test("HEAD keeps the length of the body that it leaves out", async () => {
  await serve((stream) => stream.respond({ "content-length": 1234 }));
  expect(await ask("/", { method: "HEAD" })).toMatchObject({
    headers: { "content-length": "1234" },
    body: "",
  });
});

test("large bodies stream both ways at once, with trailers", async () => {
  await serve((stream) => {
    let sum: unknown;
    stream.on("trailers", (trailers) => {
      sum = trailers["x-sum"];
    });
    stream.respond({}, { waitForTrailers: true });
    stream.on("wantTrailers", () => stream.sendTrailers({ "x-sum": String(sum) })).pipe(stream);
  });
  const bytes = randomBytes(2 << 20);
  const sent = open("/", { method: "POST" });
  sent.write(bytes);
  const response = await responseTo(sent);
  sent.addTrailers({ "X-Sum": digest(bytes) });
  sent.end();
  expect(digest(await buffer(response))).toBe(digest(bytes));
  expect(response.trailers).toEqual({ "x-sum": digest(bytes) });
});

test("announced trailers beside a length reach an HTTP/1.1 client", async () => {
  await serve((stream) => {
    stream.respond({ "content-length": 2, trailer: "x-sum" }, { waitForTrailers: true });
    stream.on("wantTrailers", () => stream.sendTrailers({ "x-sum": "7" })).end("ok");
  });
  expect(await ask("/")).toMatchObject({ body: "ok", trailers: { "x-sum": "7" } });
});

test("Expect and interim answers pass", async () => {
  await serve(async (stream, headers) => {
    stream.additionalHeaders({ ":status": 103, link: "</a.css>; rel=preload" });
    stream.additionalHeaders({ ":status": 100 });
    answer(stream, `${headers.expect} ${await text(stream)}`);
  });
  const interim: number[] = [];
  const sent = open("/", { method: "POST", headers: { Expect: "100-continue", "Content-Length": 2 } });
  sent.on("information", ({ statusCode }) => interim.push(statusCode)).on("continue", () => sent.end("up"));
  expect(await text(await responseTo(sent))).toBe("100-continue up");
  expect(interim.sort()).toEqual([100, 103]);
});

test("calls share a connection up to the server's limit, and then open another", async () => {
  const waiting: ServerHttp2Stream[] = [];
  const { sessions } = await serve(
    (stream) => waiting.push(stream) === 7 && waiting.map((each) => answer(each, "ok")),
    { settings: { maxConcurrentStreams: 3 } },
  );
  const responses = await Promise.all(Array.from({ length: 7 }, () => ask("/")));
  expect(responses.map(({ body }) => body)).toEqual(Array(7).fill("ok"));
  expect(sessions).toHaveLength(3);
});

test.each<[string, Handler]>([
  ["a refused stream", (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM)],
  ["a stream above a GOAWAY", (stream) => stream.session?.goaway(constants.NGHTTP2_INTERNAL_ERROR, 1)],
])("a streamed POST is sent again after %s", async (_name, refuse) => {
  let count = 0;
  await serve(async (stream, headers) => {
    if (++count === 2) refuse(stream, headers);
    else answer(stream, await text(stream));
  });
  await ask("/");
  const sent = open("/", { method: "POST" });
  sent.write("one ");
  await expect.poll(() => count).toBe(3);
  expect(await text(await responseTo(sent.end("two")))).toBe("one two");
});

test("a POST that may have been processed is not sent again", async () => {
  let count = 0;
  await serve((stream) => stream.destroy(new Error(`failure ${++count}`)));
  expect((await ask("/", { method: "POST" }, "once")).status).toBe(502);
  expect(count).toBe(1);
});

test("a call under way outlasts a GOAWAY, and the next takes a new connection", async () => {
  const { sessions } = await serve((stream) => {
    stream.session?.close();
    stream.session?.once("goaway", () => answer(stream, "ok"));
  });
  for (const _ of [1, 2]) expect((await ask("/", { method: "POST" })).body).toBe("ok");
  expect(sessions).toHaveLength(2);
});

test.each(["NO_ERROR", "CANCEL", "a lost connection"])("an answer cut by %s is not whole", async (how) => {
  let cut = () => {};
  const { stop } = await serve((stream) => {
    stream.respond({}, { waitForTrailers: true });
    stream.write("half");
    cut = () => (how === "NO_ERROR" ? stream.destroy() : how === "CANCEL" ? stream.close(8) : void stop());
  });
  const response = await responseTo(open("/").end());
  cut();
  await expect(text(response)).rejects.toThrow("aborted");
});

test("an upload that breaks off is reset at the backend, with no END_STREAM", async () => {
  let received: ServerHttp2Stream | undefined;
  let ended = false;
  await serve((stream) => {
    received = stream.resume().on("end", () => {
      ended = !stream.closed;
    });
  });
  const sent = open("/", { method: "POST" }).on("error", () => {});
  sent.write("half");
  await expect.poll(() => received).toBeDefined();
  sent.destroy();
  await expect.poll(() => received?.rstCode).toBe(constants.NGHTTP2_CANCEL);
  expect(ended).toBe(false);
});

test("silence before the answer is a 504, and within it breaks it off", async () => {
  await serve((stream, headers) => headers[":path"] === "/begun" && stream.respond());
  expect((await ask("/hasty/never")).status).toBe(504);
  await expect(ask("/hasty/begun")).rejects.toThrow("aborted");
});

test("a connection that has gone dead is left, even if clients give up before any timeout", async () => {
  const { port } = await serve((stream) => answer(stream, "ok"), {}, 0);
  const links: [Socket, Socket][] = [];
  const relay = createTcpServer((near) => {
    const far = connect(port, "127.0.0.1").on("error", () => {});
    links.push([near.on("error", () => {}), far]);
    near.pipe(far).pipe(near);
  });
  const url = `http://127.0.0.1:${(await listenForTest(relay)).port}`;
  const own = await startGateway({
    applications: { a: application("/", { url, timeouts: { connect: "2s" } }) },
  });
  expect((await fetch(own.url)).status).toBe(200);
  const [near, far] = links[0] as [Socket, Socket];
  near.unpipe(far);
  const impatient = request(own.url, { agent: false }).on("error", () => {});
  impatient.end();
  await once(near.resume(), "data");
  impatient.destroy();
  await expect.poll(() => near.readableEnded || near.destroyed).toBe(true);
  expect((await fetch(own.url)).status).toBe(200);
});

test("a backend that speaks only HTTP/1.1 is unavailable, but gets WebSockets", async () => {
  const { server } = await startBackend(undefined, { port: backendPort });
  new WebSocketServer({ server }).on("connection", (socket) => socket.send("hello"));
  expect((await ask("/")).status).toBe(503);
  const socket = new WebSocket(`ws://127.0.0.1:${gateway.port}/`);
  expect(String((await once(socket, "message"))[0])).toBe("hello");
  socket.terminate();
});

test("over TLS the certificate and ALPN are verified, and health checks speak HTTP/2", async () => {
  const authority = await createAuthority();
  const { cert, key } = await authority.issue(["backend.test", "127.0.0.1"]);
  const seen = new Set<string>();
  const server = createSecureServer({ cert, key }).on("stream", (stream, headers) => {
    seen.add(`${headers[":scheme"]} ${headers[":path"]}`);
    answer(stream, "ok");
  });
  const url = `https://127.0.0.1:${(await listenForTest(server)).port}`;
  const old = await listenForTest(createHttpsServer({ cert, key }, (_, response) => response.end()));
  const tls = { ca_file: authority.caFile };
  const backends = {
    address: { url, tls, health_check: { path: "/health" } },
    name: { url, tls: { ...tls, server_name: "backend.test" } },
    misnamed: { url, tls: { ...tls, server_name: "other.test" } },
    untrusted: { url },
    old: { url: `https://127.0.0.1:${old.port}`, tls },
  };
  const entries = Object.entries(backends).map(([name, backend]) => [name, application(`/${name}`, backend)]);
  const own = await startGateway({ applications: Object.fromEntries(entries) });
  const responses = await Promise.all(entries.map(([name]) => fetch(`${own.url}/${name}/`)));
  expect(responses.map(({ status }) => status)).toEqual([200, 200, 503, 503, 503]);
  await expect.poll(() => [...seen].sort()).toEqual(["https /", "https /health"]);
});

import { once } from "node:events";
import { connect, type OutgoingHttpHeaders } from "node:http2";
import { connect as connectTcp, createServer, type Socket } from "node:net";
import { Duplex } from "node:stream";
import { assert, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import * as h2 from "../../../test/support/http2.js";
import { listenForTest } from "../../../test/support/ports.js";
import { outcome } from "../../../test/support/tls.js";
import { type Body, type BodySink, BodyStream, collect, isStream, withTrailers } from "../body.js";
import { heldBytes } from "../budget.js";
import { Fields } from "../fields.js";
import { Http1Server } from "../http1/server.js";
import type { Limits } from "../limits.js";
import type { IncomingRequest, RequestHandler } from "../message.js";
import { Http2Client } from "./client.js";
import { Http2Server } from "./server.js";

const { frame, resetFrame } = h2;

const answer = (body: Body, status = 200, headers = new Fields()) => ({ status, headers, body });
const openStream = () => new BodyStream({ resume() {}, cancel() {} });

const echo: RequestHandler = (request, respond) =>
  collect(request.body, 1 << 24, (body, trailers) =>
    respond(answer(isStream(body) ? body : withTrailers(body, trailers))),
  );

// Registered first, this check runs last, after the test's connections have been closed.
beforeEach(() => {
  onTestFinished(() =>
    vi.waitFor(() => assert.equal(heldBytes.used, 0, "held bytes were not released"), 5000),
  );
});

/** Connections begin at the HTTP/1.1 server, as they do on the plain port. */
async function serve(handler: RequestHandler = echo, limits: Partial<Limits> = {}) {
  const requests: IncomingRequest[] = [];
  const record: RequestHandler = (request, respond) => {
    requests.push(request);
    handler(request, respond);
  };
  const errors: unknown[] = [];
  const server = new Http2Server(record, { limits, onError: (error) => errors.push(error) });
  const onHttp2 = server.accept.bind(server);
  const http1 = new Http1Server(record, { onHttp2: (socket) => setImmediate(onHttp2, socket) });
  const { port, sockets } = await listenForTest(
    createServer({ allowHalfOpen: true }, (socket) => http1.accept(socket)),
  );
  const session = connect(`http://127.0.0.1:${port}`, { maxSendHeaderBlockLength: 1 << 20 });
  session.on("error", () => {});
  onTestFinished(() => session.destroy());
  const ask = (headers: OutgoingHttpHeaders = {}, body?: string) => {
    const stream = session.request(headers, { endStream: body === undefined });
    return outcome(body === undefined ? stream : stream.end(body));
  };
  return { server, port, sockets, session, requests, errors, ask };
}

const post = (id: number, ...fields: string[]) => h2.requestFrame(id, "POST /", ...fields);
const sendFrames = (port: number, frames: Buffer[]) => h2.sendFrames(port, frames).resume();

test("a request arrives as HTTP/1.1 would give it", async () => {
  const { ask, requests } = await serve();
  const headers = { ":path": "/a%2F?b", ":authority": "shop:1", cookie: ["a=1", "b=2"], x: ["1", "\xe9"] };
  expect(await ask({ ...headers, te: "trailers" }, "on a GET")).toMatchObject({ body: "on a GET", code: 0 });
  expect(requests[0]).toMatchObject({ method: "GET", target: "/a%2F?b", host: "shop:1", version: "2.0" });
  const lines = requests[0]?.headers.lines.map(({ key, value }) => `${key}: ${value}`);
  expect(lines).toEqual(["x: 1", "x: \xe9", "cookie: a=1; b=2"]);
});

test("what HTTP/1.1 refuses never reaches the handler", async () => {
  const { ask, requests } = await serve();
  const many = Object.fromEntries(Array.from({ length: 501 }, (_, index) => [`x${index}`, "1"]));
  const cases: [OutgoingHttpHeaders, number | undefined][] = [
    [{ ":method": "get" }, 400],
    [{ ":method": "GET /x" }, undefined],
    [{ ":path": "/a#b" }, 400],
    [{ ":path": "/a b" }, undefined],
    [{ ":path": "http://a/" }, undefined],
    [{ ":scheme": "ftp" }, 400],
    [{ ":authority": "a", host: "b" }, 400],
    [{ ":method": "HEAD", ":authority": "a,b" }, 400],
    [{ ":method": "CONNECT", ":authority": "a:1" }, 405],
    [{ expect: "more" }, 417],
    [many, 431],
    [{ a: "a".repeat(40_000), b: "b".repeat(40_000) }, 431],
  ];
  for (const [headers, status] of cases)
    expect((await ask(headers)).status, JSON.stringify(headers).slice(0, 60)).toBe(status);
  expect(requests).toEqual([]);
  expect((await ask()).status).toBe(200);
});

test("a large body, trailers, 100 and 103 pass", async () => {
  const { session } = await serve((request, respond) => {
    request.inform(103, Fields.from({ Link: "</a>" }));
    echo(request, respond);
  });
  const body = "x".repeat(3_000_000);
  const stream = session.request({ ":method": "PUT", expect: "100-continue" }, { waitForTrailers: true });
  stream.on("continue", () => stream.end(body)).on("wantTrailers", () => stream.sendTrailers({ sum: "7" }));
  const seen = await outcome(stream);
  expect({ ...seen, body: seen.body === body }).toMatchObject({
    interim: [103, 100],
    body: true,
    trailers: { sum: "7" },
    code: 0,
  });
});

test("answers without a body, and those that Node would throw on", async () => {
  const { ask } = await serve(({ target }, respond) => {
    const headers = Fields.from({ ETag: "a", etag: "b", Connection: "close", "Content-Length": "9" });
    respond(answer(Buffer.from("body"), Number(target.slice(1)), headers));
  });
  for (const [method, asked, status, length, body] of [
    ["GET", 200, 200, "4", "body"],
    ["HEAD", 200, 200, "4", ""],
    ["GET", 204, 204, undefined, ""],
    ["GET", 205, 205, undefined, ""],
    ["GET", 304, 304, "9", ""],
  ] as const) {
    const seen = await ask({ ":method": method, ":path": `/${asked}` });
    expect(seen).toMatchObject({ status, body, code: 0, headers: { etag: "a, b" } });
    expect(seen.headers["content-length"]).toBe(length);
  }
  expect((await ask({ ":path": "/799" })).status).toBe(502);
});

test("an answer that breaks off ends in a reset", async () => {
  const body = openStream();
  const { session } = await serve((_request, respond) => respond(answer(body)));
  body.write(Buffer.from("half"));
  const stream = session.request().once("data", () => body.abort(new Error("broken")));
  expect(await outcome(stream)).toMatchObject({ status: 200, body: "half", code: 2 });
});

test.for([
  ["is longer than announced", [frame(0, 1, 1, Buffer.from("123456"))]],
  ["is shorter than announced", [frame(0, 1, 1, Buffer.from("1"))]],
  ["is reset without an error", [resetFrame(1, 0)]],
  ["loses its connection", []],
] as const)("a body that %s never ends well", async ([, frames]) => {
  const endings: string[] = [];
  const { port, requests } = await serve(({ body }) => {
    const sink = { write: () => true, end: () => endings.push("end"), abort: () => endings.push("abort") };
    if (isStream(body)) body.pipeTo(sink);
  });
  const socket = sendFrames(port, [post(1, "content-length", "5"), frame(0, 0, 1, Buffer.from("1"))]);
  await expect.poll(() => requests.length).toBe(1);
  if (frames.length > 0) socket.write(Buffer.concat(frames));
  else socket.end();
  await expect.poll(() => endings).toEqual(["abort"]);
  expect(requests[0]?.cancellation.cancelled).toBe(true);
});

test("frames that come with the preface count, whole or broken", async () => {
  const { port, requests } = await serve(() => {});
  const data = (id: number, flags: number) => frame(0, flags, id, Buffer.from(`body ${id}`));
  sendFrames(port, [post(1), data(1, 0), resetFrame(1, 0), post(3, "x", "a\r\nb: c"), data(3, 1)]);
  await expect.poll(() => requests.map(({ body }) => String(body))).toEqual(["body 3"]);
  expect(requests[0]?.headers.lines).toEqual([]);
});

test("a flood of resets is told to go away", async () => {
  const { port, ask } = await serve();
  const ids = Array.from({ length: 1500 }, (_, index) => 2 * index + 1);
  const socket = sendFrames(
    port,
    ids.flatMap((id) => [post(id), resetFrame(id, 8)]),
  );
  const chunks: Buffer[] = [];
  socket.on("data", (chunk: Buffer) => chunks.push(chunk));
  const goaway = frame(7, 0, 0, Buffer.alloc(8)).subarray(0, 9);
  await expect.poll(() => Buffer.concat(chunks).includes(goaway)).toBe(true);
  expect((await ask()).status).toBe(200);
});

test("stalled and idle clients are let go", async () => {
  let produced = 0;
  const resume = () => {
    do produced += 65_536;
    while (endless.write(Buffer.alloc(65_536)));
  };
  const endless = new BodyStream({ resume, cancel() {} });
  const { session, requests, sockets } = await serve(
    (request, respond) => (request.method === "GET" ? respond(answer(endless)) : echo(request, respond)),
    { stallTime: 300, keepAliveTime: 100 },
  );
  const unread = session.request().on("error", () => {});
  expect((await outcome(session.request({ ":method": "POST" }))).status).toBe(408);
  await expect.poll(() => unread.rstCode).toBe(2);
  expect(requests.map(({ cancellation }) => cancellation.cancelled)).toEqual([true, true]);
  expect(produced).toBeLessThan(1 << 20);
  await expect.poll(() => sockets.size).toBe(0);
});

test("a drain announces itself, and waits for the answer under way", async () => {
  const body = openStream();
  const { server, session, sockets } = await serve((_request, respond) => respond(answer(body)));
  const stream = session.request();
  const seen = outcome(stream);
  await once(stream, "response");
  const drained = server.drain();
  await once(session, "goaway");
  body.write(Buffer.from("late"));
  body.end();
  expect(await seen).toMatchObject({ body: "late", code: 0 });
  await drained;
  expect(sockets.size).toBe(0);
});

/** Opens 60 streams with answers of `size` bytes, and reads `bytes` every 10 ms. Gives how each stream ended. */
async function readSlowly(size: number, bytes: number, limit: "TCP" | "its window") {
  const body = Buffer.alloc(size);
  const { port } = await serve((_request, respond) => respond(answer(body)), {
    stallTime: 1000,
    keepAliveTime: 50,
  });
  const near = connectTcp(port, "127.0.0.1").on("error", h2.ignore);
  const line = new Duplex({ read() {}, write: (chunk, _encoding, done) => near.write(chunk, done) });
  const pace = setInterval(() => {
    for (let left = bytes; left > 0 && near.readableLength > 0; ) {
      const chunk = near.read(Math.min(left, near.readableLength)) as Buffer;
      left -= chunk.length;
      line.push(chunk);
    }
    near.read(0);
    if (near.destroyed) line.destroy();
  }, 10);
  const settings = limit === "TCP" ? { initialWindowSize: 2 ** 30 } : {};
  const session = connect("http://a", { createConnection: () => line as Socket, settings }).on(
    "error",
    h2.ignore,
  );
  onTestFinished(() => {
    clearInterval(pace);
    session.destroy();
    near.destroy();
  });
  if (limit === "TCP") session.once("connect", () => session.setLocalWindowSize(2 ** 30));
  const outcomes = await Promise.all(Array.from({ length: 60 }, () => outcome(session.request())));
  return outcomes.map(({ code, body }) => `${code} ${body.length}`);
}

test.for([
  [200_000, 50_000, "its window"],
  [400_000, 120_000, "TCP"],
] as const)(
  "no answer stalls while a slow client reads others (%i bytes, %i a tick, held by %s)",
  async ([size, bytes, limit]) => {
    expect(await readSlowly(size, bytes, limit)).toEqual(Array(60).fill(`0 ${size}`));
  },
);

test("pings are no progress", async () => {
  const { session } = await serve((_request, respond) => respond(answer(Buffer.alloc(1 << 20))), {
    stallTime: 400,
  });
  const unread = session.request().on("error", h2.ignore);
  const pings = setInterval(() => session.ping(h2.ignore), 150);
  onTestFinished(() => clearInterval(pings));
  await expect.poll(() => unread.rstCode).toBe(2);
});

const fault = new Error("a fault in a stage");
const fail = (): never => {
  throw fault;
};
const QUIET_SINK = { write: () => true, end() {}, abort() {} };

test.for<[string, RequestHandler]>([
  ["the handler", fail],
  [
    "a sink's write",
    ({ body }) =>
      (body as BodyStream).pipeTo({ ...QUIET_SINK, write: (chunk) => chunk.length < 5 || fail() }),
  ],
  ["a sink's end", ({ body }) => (body as BodyStream).pipeTo({ ...QUIET_SINK, end: fail })],
  [
    "the headers of an answer",
    (_request, respond) =>
      setImmediate(
        respond,
        answer(Buffer.alloc(1), 200, {
          get lines() {
            return fail();
          },
        } as unknown as Fields),
      ),
  ],
])("a throw from %s is a 500 for that stream", async ([, handler]) => {
  const { session, ask, errors, requests } = await serve((request, respond) =>
    (request.method === "POST" ? handler : echo)(request, respond),
  );
  const stream = session.request({ ":method": "POST" });
  const seen = outcome(stream);
  await expect.poll(() => requests.length).toBe(1);
  stream.end("the body");
  expect((await seen).status).toBe(500);
  expect(errors).toEqual([fault]);
  expect((await ask()).status).toBe(200);
});

test("throws from a body's source and from all who hear of its end cost one stream", async () => {
  const body = new BodyStream({ resume: fail, cancel: fail });
  body.write(Buffer.alloc(100_000));
  const { ask, errors } = await serve((request, respond) => {
    if (request.target === "/good") return echo(request, respond);
    request.cancellation.onCancel(fail);
    request.onFinish = fail;
    respond(answer(body));
  });
  expect((await ask()).code).toBe(2);
  expect(errors).toEqual([fault, fault, fault, fault]);
  expect((await ask({ ":path": "/good" })).status).toBe(200);
});

test("a throw from the consumer of a backend's answer costs one call", async () => {
  const { port } = await serve((_request, respond) => respond(answer(Buffer.alloc(1 << 20))));
  const errors: unknown[] = [];
  const client = new Http2Client({ address: "127.0.0.1", port });
  onTestFinished(() => client.close());
  const request = { method: "GET", target: "/", host: "a", headers: new Fields(), body: Buffer.alloc(0) };
  const timeouts = { connect: 10_000, response: 10_000, idle: 10_000 };
  const call = (sink: BodySink) =>
    new Promise((onDone) => {
      const onResponse = ({ body }: { body: Body }) => (body as BodyStream).pipeTo(sink);
      const onException = (error: unknown) => errors.push(error);
      const observer = { onInterim() {}, onError() {}, onResponse, onDone, onException };
      client.send({ ...request, websocket: false, expectsContinue: false }, { timeouts }, observer);
    });
  const end = vi.fn();
  await Promise.all([call({ write: fail, end, abort: fail }), call({ ...QUIET_SINK, end })]);
  expect(end).toHaveBeenCalledOnce();
  expect(errors).toEqual([fault, fault]);
});

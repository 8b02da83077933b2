import { once } from "node:events";
import { connect, type OutgoingHttpHeaders } from "node:http2";
import { connect as connectTcp, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { listenForTest } from "../../../test/support/ports.js";
import { outcome } from "../../../test/tls/support.js";
import { type Body, BodyStream, collect, isStream, NO_BODY, withTrailers } from "../body.js";
import { Fields } from "../fields.js";
import { Http1Server } from "../http1/server.js";
import type { Limits } from "../limits.js";
import type { IncomingRequest, RequestHandler } from "../message.js";
import { Http2Server } from "./server.js";

const answer = (body: Body, status = 200, headers = new Fields()) => ({ status, headers, body });
const openStream = () => new BodyStream({ resume() {}, cancel() {} });

const echo: RequestHandler = (request, respond) =>
  collect(request.body, 1 << 24, (body, trailers) =>
    respond(answer(isStream(body) ? body : withTrailers(body, trailers))),
  );

/** Connections begin at the HTTP/1.1 server, as they do on the plain port. */
async function serve(handler: RequestHandler = echo, limits: Partial<Limits> = {}) {
  const requests: IncomingRequest[] = [];
  const record: RequestHandler = (request, respond) => {
    requests.push(request);
    handler(request, respond);
  };
  const server = new Http2Server(record, { limits });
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
  return { server, port, sockets, session, requests, ask };
}

function frame(type: number, flags: number, id: number, payload: Buffer = NO_BODY) {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt32BE(id, 5);
  return Buffer.concat([head, payload]);
}

/** For what Node's client will not send. The frames go in one write with the preface. */
function sendFrames(port: number, frames: Buffer[]) {
  const socket = connectTcp(port, "127.0.0.1").on("error", () => {});
  onTestFinished(() => void socket.destroy());
  socket.write(Buffer.concat([Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), frame(4, 0, 0), ...frames]));
  return socket.resume();
}

/** A POST's HEADERS frame, its fields as HPACK literals. */
function post(id: number, ...fields: string[]) {
  const all = [":method", "POST", ":scheme", "http", ":path", "/", ":authority", "a", ...fields];
  const block = all.map(
    (text, index) => `${index % 2 ? "" : "\0"}${String.fromCharCode(text.length)}${text}`,
  );
  return frame(1, 4, id, Buffer.from(block.join(""), "latin1"));
}
const resetFrame = (id: number, code: number) => frame(3, 0, id, Buffer.from([0, 0, 0, code]));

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

import { once } from "node:events";
import { request as httpRequest, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { startBackend } from "../support/backend.js";
import { startGateway } from "../support/gateway.js";
import { connectSession, startHttp2Backend } from "../support/http2.js";
import { configWithHooks } from "../support/plugins.js";

const MIB = 1024 * 1024;
const SHOUT = "(message) => message.body().then((body) => message.setBody(body.toString().toUpperCase()))";
const CODED = {
  identity: Buffer.from("quiet"),
  gzip: gzipSync("quiet"),
  deflate: deflateSync("quiet"),
  br: brotliCompressSync("quiet"),
  "gzip, br": brotliCompressSync(gzipSync("quiet")),
};

const post = (url: string, body: Buffer, coding = "identity") =>
  fetch(url, { method: "POST", body, headers: { "Content-Encoding": coding } });

/** Sends a body in chunks, so that its length is not announced. */
async function upload(url: string, body: Buffer) {
  const request = httpRequest(url, { method: "POST" }).on("error", () => {});
  request.write(body);
  const [answer] = await once(request.end(), "response");
  return { status: answer.statusCode, body: await text(answer) };
}

test("a request's body is decoded, and one that cannot be read is refused", async () => {
  const backend = await startBackend();
  const { url } = await startGateway(configWithHooks(`onRequest: ${SHOUT}`, backend.url));

  for (const [coding, bytes] of Object.entries(CODED)) {
    const { body, headers } = JSON.parse(await (await post(url, bytes, coding)).text());
    expect([body, headers["content-length"], headers["content-encoding"]]).toEqual(["QUIET", "5", undefined]);
  }
  expect((await post(url, CODED.identity, "gzip")).status).toBe(400);
  expect((await post(url, CODED.identity, "rot13")).status).toBe(415);
  expect((await post(url, gzipSync(Buffer.alloc(17 * MIB)), "gzip")).status).toBe(413);
  expect((await upload(url, Buffer.alloc(17 * MIB))).status).toBe(413);
});

test("a body goes on whole if it was only read, or was too large and the plugin let it pass", async () => {
  const backend = await startBackend(async (request, response) => {
    response.end(`${request.headers["x-read"]} ${Buffer.concat(await request.toArray()).length}`);
  });
  const hooks = `onRequest(request) {
    request.body().then((body) => body.length, () => "none").then((read) => request.headers.set("X-Read", read));
    return request.body().then(() => {}, () => {}).then(() => {});
  }`;
  const { url } = await startGateway(configWithHooks(hooks, backend.url));

  expect(await (await post(url, CODED.gzip, "gzip")).text()).toBe(`5 ${CODED.gzip.length}`);
  expect((await upload(url, Buffer.alloc(17 * MIB))).body).toBe(`none ${17 * MIB}`);
});

test("held bodies count in the worker's budget until their requests end", async () => {
  const held: ServerResponse[] = [];
  const backend = await startBackend((request, response) => {
    request.resume();
    if (request.url === "/hold") held.push(response);
    else response.end();
  });
  const hooks = "async onRequest(request) { await request.body(); }";
  const { url } = await startGateway(configWithHooks(hooks, backend.url));
  const packed = gzipSync(Buffer.alloc(15 * MIB));
  const leaving = new AbortController();
  for (let count = 0; count < 8; count++) {
    const init = {
      method: "POST",
      body: packed,
      headers: { "Content-Encoding": "gzip" },
      signal: leaving.signal,
    };
    fetch(`${url}/hold`, init).catch(() => {});
  }
  await expect.poll(() => held.length).toBe(8);

  expect((await post(url, packed, "gzip")).status).toBe(503);
  leaving.abort();
  await expect.poll(async () => (await post(url, packed, "gzip")).status).toBe(200);
});

test("a replaced answer loses its coding and validators, also for HEAD and for a range", async () => {
  const backend = await startBackend(({ headers }, response) => {
    const coding = (headers["x-coding"] ?? "identity") as keyof typeof CODED;
    const body = headers.range ? CODED[coding].subarray(0, 2) : CODED[coding];
    response.writeHead(Number(headers["x-status"] ?? (headers.range ? 206 : 200)), {
      "Content-Encoding": coding,
      "Content-Length": body.length,
      ETag: '"1"',
    });
    response.end(body);
  });
  const { url } = await startGateway(configWithHooks(`onResponse: ${SHOUT}`, backend.url));
  const ask = async (headers: Record<string, string>, method = "GET") => {
    const answer = await fetch(url, { method, headers });
    const told = ["content-length", "content-encoding", "etag"].map((name) => answer.headers.get(name));
    return [answer.status, await answer.text(), ...told];
  };

  for (const coding of Object.keys(CODED)) {
    expect(await ask({ "X-Coding": coding })).toEqual([200, "QUIET", "5", null, null]);
  }
  expect(await ask({ Range: "bytes=0-1" })).toEqual([200, "QUIET", "5", null, null]);
  expect(await ask({ "X-Coding": "gzip" }, "HEAD")).toEqual([200, "", null, null, null]);
  for (const status of [204, 304]) {
    expect((await ask({ "X-Status": `${status}` })).slice(0, 2)).toEqual([status, ""]);
  }
});

test("an event stream passes as it comes, and cannot be read", async () => {
  const backend = await startBackend((_request, response) => {
    response.setHeader("Content-Type", "text/event-stream").write("data: 1\n\n");
  });
  const hooks = 'async onResponse(response, { target }) { if (target === "/read") await response.body(); }';
  const { url } = await startGateway(configWithHooks(hooks, backend.url));

  const reader = (await fetch(url)).body?.getReader();
  expect(Buffer.from((await reader?.read())?.value ?? []).toString()).toBe("data: 1\n\n");
  await reader?.cancel();
  expect((await fetch(`${url}/read`)).status).toBe(500);
  await expect.poll(() => backend.sockets.size).toBe(0);
});

test("a WebSocket passes a plugin that rewrites bodies, and either hook can refuse it", async () => {
  const backend = await startBackend();
  new WebSocketServer({ server: backend.server }).on("connection", (socket) => {
    socket.on("error", () => {}).on("message", (message) => socket.send(message));
  });
  const hooks = `
    async onRequest(request) { await request.body(); if (request.target === "/in") return { status: 401 }; },
    async onResponse(response, { target }) {
      await (${SHOUT})(response);
      if (target === "/out") response.status = 403;
    }`;
  const { port } = await startGateway(configWithHooks(hooks, backend.url));
  const open = (path: string) => new WebSocket(`ws://127.0.0.1:${port}${path}`);

  const socket = open("/");
  onTestFinished(() => socket.terminate());
  await once(socket, "open");
  socket.send("quiet");
  expect(String((await once(socket, "message"))[0])).toBe("quiet");
  await expect(once(open("/in"), "open")).rejects.toThrow("401");
  await expect(once(open("/out"), "open")).rejects.toThrow("403");
});

test("over HTTP/2, bodies are replaced both ways and trailers stay", async () => {
  const { backend } = await startHttp2Backend(async (stream) => {
    const body = await text(stream.iterator({ destroyOnReturn: false }));
    stream.respond({ "content-type": "application/grpc" }, { waitForTrailers: true });
    stream
      .on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" }))
      .end(`got ${body === "QUIET"}`);
  });
  const config = configWithHooks(`onRequest: ${SHOUT}, onResponse: ${SHOUT}`, backend.url, {
    backend,
  });
  const gateway = await startGateway(config);

  const stream = connectSession(gateway.port).request({ ":method": "POST", te: "trailers" });
  const [[trailers], body] = await Promise.all([once(stream, "trailers"), text(stream.end("quiet"))]);
  expect([body, trailers["grpc-status"]]).toEqual(["GOT TRUE", "0"]);
});

test.each([
  ["/refuse", false, "no"],
  ["/read", true, '"body":"QUIET"'],
  ["/replace", false, '"body":"other"'],
  ["/pass", true, '"body":"quiet"'],
])("with Expect: 100-continue, %s asks for the upload: %s", async (path, isAsked, content) => {
  const backend = await startBackend();
  const hooks = `onRequest(request) {
    if (request.target === "/refuse") return { status: 403, body: "no" };
    if (request.target === "/replace") request.setBody("other");
    if (request.target === "/read") return (${SHOUT})(request);
  }`;
  const { url } = await startGateway(configWithHooks(hooks, backend.url));
  const headers = { Expect: "100-continue", "Content-Length": 5 };
  const request = httpRequest(url + path, { method: "POST", headers }).on("error", () => {});
  request.on("continue", () => request.end("quiet"));

  const [answer] = await once(request, "response");
  expect(await text(answer)).toContain(content);
  expect(request.writableEnded).toBe(isAsked);
  request.destroy();
});

test("a client that leaves in mid-upload rejects body(), and the backend sees nothing", async () => {
  const seen: unknown[] = [];
  const backend = await startBackend((request, response) => response.end(String(seen.push(request.url))));
  const hooks = `async onRequest(request) {
    console.log("reading");
    await request.body().catch((error) => console.log(error.message));
  }`;
  const gateway = await startGateway(configWithHooks(hooks, backend.url));
  const request = httpRequest(`${gateway.url}/left`, { method: "POST" }).on("error", () => {});
  request.write("half");
  await gateway.waitForOutput(/reading/);
  request.destroy();

  await gateway.waitForOutput(/the body broke off/);
  await fetch(gateway.url);
  expect(seen).toEqual(["/"]);
});

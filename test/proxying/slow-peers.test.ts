import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { type Body, BodyStream, collect, isStream } from "../../src/http/body.js";
import { Fields } from "../../src/http/fields.js";
import { Http1Server } from "../../src/http/http1/server.js";
import type { Limits } from "../../src/http/limits.js";
import type { RequestHandler } from "../../src/http/message.js";
import { listenForTest } from "../support/ports.js";
import { connectRaw, requestHead, type Wire } from "../support/raw.js";

// The real limits are many seconds long, so these tests run the transport alone, with one limit made short.
const SHORT = 150;
const HOUR = 3_600_000;
const PATIENT = { headTime: HOUR, stallTime: HOUR, keepAliveTime: HOUR, lingerTime: HOUR };

const answerWith = (body: Body, status = 200) => ({ status, headers: new Fields(), body });
const echo: RequestHandler = (request, respond) =>
  collect(request.body, 1024, (body) => isStream(body) || respond(answerWith(body)));

async function serve(limits: Partial<Limits>, handler = echo) {
  const server = new Http1Server(handler, { limits: { ...PATIENT, ...limits } });
  const { port, sockets } = await listenForTest(
    createServer({ allowHalfOpen: true }, (socket) => server.accept(socket)),
  );
  const connect = async () => {
    // A client that does not close by itself leaves that to the server.
    const client = await connectRaw(port, { allowHalfOpen: true });
    onTestFinished(() => void client.socket.destroy());
    return client;
  };
  return { client: await connect(), connect, released: () => sockets.size === 0 };
}

function drip(client: Wire, text: string) {
  const timer = setInterval(() => client.send(text), 10);
  onTestFinished(() => clearInterval(timer));
}

test("a connection that never sends is closed", async () => {
  const { client, released } = await serve({ headTime: SHORT });
  expect(await client.readToEnd()).toBe("");
  await expect.poll(released).toBe(true);
});

test("a head that keeps dripping gets 408", async () => {
  const { client, released } = await serve({ headTime: 1000 });
  client.send("GET / HTTP/1.1\r\nX-Slow: ");
  drip(client, "a");
  expect((await client.readMessage()).status).toBe(408);
  await expect.poll(released).toBe(true);
});

test("a kept-alive connection is closed when it stays idle", async () => {
  const { client, released } = await serve({ keepAliveTime: SHORT });
  client.send(requestHead("GET /"));
  expect((await client.readMessage()).status).toBe(200);
  expect(await client.readToEnd()).toBe("");
  await expect.poll(released).toBe(true);
});

test("an upload that stalls gets 408, and its handler is told", async () => {
  let cancelled = false;
  const { client } = await serve({ stallTime: SHORT }, (request, respond) => {
    request.cancellation.onCancel(() => (cancelled = true));
    echo(request, respond);
  });
  client.send(`${requestHead("PUT /", "Content-Length: 10")}half`);
  expect((await client.readMessage()).status).toBe(408);
  expect(await client.readToEnd()).toBe("");
  expect(cancelled).toBe(true);
});

test("a slow upload may outlast the limits, as long as it moves", async () => {
  const { client } = await serve({ headTime: 1000, stallTime: 1000 });
  client.send(requestHead("PUT /", "Content-Length: 130"));
  drip(client, "a");
  expect(await client.readMessage()).toMatchObject({ status: 200, body: "a".repeat(130) });
});

test("waiting for a slow answer is not held against the client", async () => {
  const held: (() => void)[] = [];
  const { client, connect } = await serve(
    { headTime: 1000, stallTime: SHORT, keepAliveTime: SHORT },
    (_, respond) => held.push(() => respond(answerWith(Buffer.from("late")))),
  );
  client.send(requestHead("GET /"));
  // The end of a younger, silent connection shows that every limit has passed.
  await (await connect()).readToEnd();
  for (const release of held) release();
  expect((await client.readMessage()).body).toBe("late");
});

test("a client that stops reading a stream is dropped, and the stream cancelled", async () => {
  let cancelled = false;
  const block = Buffer.alloc(1 << 16);
  const resume = () => {
    while (!cancelled && endless.write(block));
  };
  const endless: BodyStream = new BodyStream({ resume, cancel: () => (cancelled = true) });
  const { client, released } = await serve({ stallTime: SHORT }, (_, respond) =>
    respond(answerWith(endless)),
  );
  client.socket.pause();
  client.send(requestHead("GET /"));
  await expect.poll(() => cancelled && released()).toBe(true);
});

test("a client that stops reading a body held in memory is dropped", async () => {
  let asked = false;
  const { client, released } = await serve({ stallTime: SHORT }, (_, respond) => {
    asked = true;
    respond(answerWith(Buffer.alloc(64 << 20)));
  });
  client.socket.pause();
  client.send(requestHead("GET /"));
  await expect.poll(() => asked && released()).toBe(true);
});

test("an upload that goes on after its refusal is cut off", async () => {
  const { client, released } = await serve({ lingerTime: SHORT }, (_, respond) =>
    respond(answerWith(Buffer.from("no"), 413)),
  );
  client.send(requestHead("PUT /", "Content-Length: 1000000000"));
  expect((await client.readMessage()).status).toBe(413);
  drip(client, "more");
  await expect.poll(released).toBe(true);
});

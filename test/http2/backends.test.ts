import { once } from "node:events";
import { createServer as createTcpServer } from "node:net";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { startGateway } from "../support/gateway.js";
import * as h2 from "../support/http2.js";
import { findProgram } from "../support/installed.js";
import { startNginx } from "../support/nginx.js";
import { freePort, listenForTest } from "../support/ports.js";
import { connectRaw, requestHead } from "../support/raw.js";
import { outcome } from "../support/tls.js";

const POST = { ":method": "POST" };

async function start(handler: Parameters<typeof h2.startHttp2Backend>[0], settings: object = {}) {
  const { backend, sockets } = await h2.startHttp2Backend(handler);
  const gateway = await startGateway(h2.onlyBackend({ ...backend, ...settings }));
  return { gateway, sockets, session: h2.connectSession(gateway.port) };
}

test("a refusal in the middle of an upload reaches the client", async () => {
  const { gateway } = await start((stream, { ":path": path }) => {
    stream.respond({ ":status": 401 }, { endStream: path !== "/body" });
    if (path === "/body") stream.end("no");
    if (path === "/reset") setImmediate(() => stream.close());
  });
  // After a few bytes the call waits for the client, and after many for the backend's window.
  for (const sent of [10, 500_000]) {
    for (const path of Array(4).fill(["/head", "/body", "/reset"]).flat()) {
      const wire = await connectRaw(gateway.port);
      wire.send(requestHead(`POST ${path}`, "Content-Length: 9000000") + "a".repeat(sent));
      expect(await wire.readMessage()).toMatchObject({ status: 401, body: path === "/body" ? "no" : "" });
      wire.socket.destroy();
    }
  }
});

test("frames that follow a backend's GOAWAY with an error cost one request", async () => {
  const backend = createTcpServer((socket) => {
    socket.on("error", h2.ignore).write(h2.frame(h2.SETTINGS, 0, 0));
    socket.on("data", (chunk) => {
      if (!chunk.includes(Buffer.from([h2.HEADERS, 5, 0, 0, 0, 1]))) return;
      const answer = [h2.headersFrame(1, 0, [":status", "200"]), h2.frame(h2.DATA, 0, 1, h2.words(1))];
      socket.write(Buffer.concat([h2.frame(h2.GOAWAY, 0, 0, h2.words(1, 2)), ...answer]));
    });
  });
  const url = `http://127.0.0.1:${(await listenForTest(backend)).port}`;
  const gateway = await startGateway(h2.onlyBackend({ url, protocol: "h2" }));
  const session = h2.connectSession(gateway.port);
  for (const _ of [1, 2]) {
    const { status, code } = await outcome(session.request());
    expect(status === 502 || code === 2).toBe(true);
  }
  expect((await fetch(`${gateway.monitorUrl}/ready`)).status).toBe(200);
});

test("a backend that accepts a request first gets its body afterwards", async () => {
  const received: number[] = [];
  const { gateway, session } = await start(async (stream) => {
    // Node would close a stream that nobody has begun to read.
    stream.pause().respond({ ":status": 202 }, { endStream: true });
    await once(arrivals, "answered");
    received.push((await text(stream)).length);
  });
  const arrivals = new EventTarget();
  const upload = async (first: number, rest: number) => {
    const stream = session.request(POST);
    if (rest > 0) stream.write("a".repeat(first));
    else stream.end("a".repeat(first));
    expect((await once(stream.resume(), "response"))[0][":status"]).toBe(202);
    arrivals.dispatchEvent(new Event("answered"));
    if (rest > 0) stream.end("b".repeat(rest));
    await expect.poll(() => received.at(-1), { timeout: 5000 }).toBe(first + rest);
  };
  await upload(10, 2_000_000);
  // This one is whole at the gateway, but larger than the backend's window.
  await upload(200_000, 0);

  const wire = await connectRaw(gateway.port);
  onTestFinished(() => void wire.socket.destroy());
  wire.send(`${requestHead("POST /", "Content-Length: 6")}one`);
  expect((await wire.readMessage()).status).toBe(202);
  arrivals.dispatchEvent(new Event("answered"));
  wire.send("two");
  await expect.poll(() => received.at(-1)).toBe(6);
});

test("an upload is stopped when the backend that accepted it stops reading", async () => {
  const { session } = await start(
    (stream) => stream.pause().respond({ ":status": 202 }, { endStream: true }),
    {
      timeouts: { idle: "200ms" },
    },
  );
  const stream = session.request(POST).on("error", h2.ignore);
  stream.write(Buffer.alloc(2_000_000));
  expect((await once(stream.resume(), "response"))[0][":status"]).toBe(202);
  await expect.poll(() => stream.closed).toBe(true);
  expect(stream.rstCode).toBe(0);
});

test("the idle timeout ends a two-way stream once both sides are silent", async () => {
  const { session } = await start(
    (stream, headers) => {
      stream.resume();
      if (headers[":path"] === "/begun") stream.respond();
    },
    { timeouts: { idle: "1s" } },
  );
  const open = (path: string) => {
    const stream = session.request({ ...POST, ":path": path }).on("error", h2.ignore);
    stream.write("hello");
    return stream.resume();
  };
  const talking = open("/begun");
  const talk = setInterval(() => talking.write("more"), 20);
  onTestFinished(() => clearInterval(talk));
  await once(talking, "response");
  const [begun, unanswered] = [open("/begun"), open("/unanswered")];
  const refusal = once(unanswered, "response");
  await expect.poll(() => begun.rstCode, { timeout: 5000 }).toBe(2);
  expect((await refusal)[0][":status"]).toBe(504);
  expect(talking.closed).toBe(false);
});

test("a POST is sent on a new connection if the backend's close has arrived but was not read yet", async () => {
  const { gateway, sockets } = await start((stream) => stream.resume().respond({}, { endStream: true }));
  const wire = await connectRaw(gateway.port);
  onTestFinished(() => void wire.socket.destroy());
  const post = `${requestHead("POST /", "Content-Length: 1")}a`;
  wire.send(post);
  expect((await wire.readMessage()).status).toBe(200);
  gateway.process.kill("SIGSTOP");
  await new Promise((resolve) => wire.socket.write(post, resolve));
  await Promise.all([...sockets].map((socket) => once(socket.destroy(), "close")));
  gateway.process.kill("SIGCONT");
  expect((await wire.readMessage()).status).toBe(200);
});

test("clients that cancel many requests do not cost another client its call", async () => {
  const { gateway, session } = await start((stream) => {
    stream.respond();
    stream.pipe(stream);
  });
  const bystander = session.request(POST);
  const heard = outcome(bystander);
  bystander.write("before ");
  for (let client = 0; client < 12; client++) {
    const other = h2.connectSession(gateway.port);
    const streams = Array.from({ length: 100 }, () => other.request(POST).on("error", h2.ignore));
    await Promise.all(streams.map((stream) => once(stream, "response")));
    other.destroy();
  }
  expect((await outcome(session.request(POST).end("next"))).body).toBe("next");
  bystander.end("after");
  expect(await heard).toMatchObject({ body: "before after", code: 0 });
});

test.skipIf(!findProgram("nginx")).for([
  { requests: 100, posts: 1200, size: 10 },
  { requests: 100, posts: 360, size: 150_000 },
  { requests: 3, posts: 240, size: 10 },
])(
  "no POST of $size bytes fails when nginx ends each connection after $requests requests",
  async ({ requests, posts, size }) => {
    const port = await freePort();
    const nginx = await startNginx(
      {},
      `listen 127.0.0.1:${port} http2; keepalive_requests ${requests}; return 200 ok;`,
    );
    onTestFinished(nginx.stop);
    const gateway = await startGateway(
      h2.onlyBackend({ url: `http://127.0.0.1:${port}`, protocol: "h2", retries: 0 }),
    );
    const session = h2.connectSession(gateway.port);
    await once(session, "remoteSettings");
    const statuses: unknown[] = [];
    const client = async () => {
      for (let count = 0; count < posts / 60; count++)
        statuses.push((await outcome(session.request(POST).end("a".repeat(size)))).status);
    };
    await Promise.all(Array.from({ length: 60 }, client));
    expect(statuses.filter((status) => status === 200)).toHaveLength(posts);
  },
);

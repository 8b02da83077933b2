import { once } from "node:events";
import type { Socket } from "node:net";
import { expect } from "vitest";
import { CHUNKED, chunk, head, LAST_CHUNK, ok, requestHead, type Wire } from "../support/raw.js";
import { pendingGet, type Scene, scriptedTests } from "../support/sites/scripted.js";

const scripted = scriptedTests();

const EVENTS = head("HTTP/1.1 200 OK", "Content-Type: text/event-stream", CHUNKED);

scripted("an event stream's head and each event are passed on as they arrive", async (scene) => {
  const upstream = await pendingGet(scene, "Accept-Encoding: gzip");
  upstream.send(EVENTS);
  expect((await scene.client.readHead()).fields["content-type"]).toEqual(["text/event-stream"]);
  for (const event of ["data: one\n\n", "data: two\n\n"]) {
    upstream.send(chunk(event));
    expect(await scene.client.read(chunk(event).length)).toBe(chunk(event));
  }
  upstream.send(LAST_CHUNK);
  expect(await scene.client.read(LAST_CHUNK.length)).toBe(LAST_CHUNK);
});

for (const leave of ["destroy", "resetAndDestroy"] as const) {
  const how = leave === "destroy" ? "closes" : "resets";

  scripted(`the backend connection closes when the client ${how} in a silent stream`, async (scene) => {
    const upstream = await pendingGet(scene);
    upstream.send(EVENTS + chunk("data: one\n\n"));
    await scene.client.readUntil("one\n\n\r\n");
    scene.client.socket[leave]();
    expect(await upstream.readToEnd()).toBe("");
  });

  scripted(`the backend connection closes when the client ${how} before the answer`, async (scene) => {
    const upstream = await pendingGet(scene);
    scene.client.socket[leave]();
    expect(await upstream.readToEnd()).toBe("");
  });

  scripted(`the backend sees no end of an upload whose client ${how}`, async ({ at, client, backend }) => {
    client.send(requestHead(`POST ${at}/`, CHUNKED) + chunk("part"));
    const upstream = await backend.next();
    await upstream.readUntil("part\r\n");
    client.socket[leave]();
    expect(await upstream.readToEnd()).toBe("");
  });

  for (const [framing, start] of [
    ["a length", `${head("HTTP/1.1 200 OK", "Content-Length: 100")}part`],
    ["chunks", head("HTTP/1.1 200 OK", CHUNKED) + chunk("part")],
  ]) {
    scripted(
      `the client sees an abort when the backend ${how} within a body with ${framing}`,
      async (scene) => {
        const upstream = await pendingGet(scene);
        upstream.send(start);
        const answer = await scene.client.readHead();
        upstream.socket[leave]();
        await expect(scene.client.readBody(answer)).rejects.toThrow("the connection ended");
      },
    );
  }
}

scripted(
  "an HTTP/1.0 client, to whom a close means the end, is reset when the backend dies",
  async (scene) => {
    scene.client.send(head(`GET ${scene.at}/ HTTP/1.0`));
    const upstream = await scene.backend.next();
    upstream.send(head("HTTP/1.1 200 OK", CHUNKED) + chunk("part"));
    await scene.client.readUntil("part");
    upstream.socket.destroy();
    await scene.client.readToEnd();
    expect(scene.client.broken).toBe(true);
  },
);

scripted("a reset is not taken for the end of a body that lasts until the close", async (scene) => {
  const upstream = await pendingGet(scene);
  upstream.send(`${head("HTTP/1.0 200 OK")}part`);
  await scene.client.readUntil("part\r\n");
  upstream.socket.resetAndDestroy();
  expect(await scene.client.readToEnd()).toBe("");
});

scripted("a request and its answer stream at the same time", async ({ at, client, backend }) => {
  client.send(requestHead(`POST ${at}/`, CHUNKED) + chunk("ping"));
  const upstream = await backend.next();
  await upstream.readUntil("ping\r\n");
  upstream.send(head("HTTP/1.1 200 OK", CHUNKED) + chunk("pong"));
  await client.readUntil("pong\r\n");
  client.send(chunk("more") + LAST_CHUNK);
  expect(await upstream.readUntil(LAST_CHUNK)).toBe(chunk("more"));
});

const BLOCK = Buffer.alloc(1 << 16, "x");
/** Well above what the kernel's buffers on two connections hold. */
const LARGE = 128 << 20;

/** Writes `LARGE` bytes as fast as the socket takes them, and keeps count. */
function pump(socket: Socket) {
  const progress = { sent: 0 };
  const write = () => {
    while (progress.sent < LARGE && socket.writable) {
      progress.sent += BLOCK.length;
      if (!socket.write(BLOCK)) return;
    }
  };
  socket.on("drain", write);
  write();
  return progress;
}

/** Checks that a reader who stops also stops the writer, and gets every byte once it goes on. */
async function expectBackpressure(scene: Scene, writer: Wire, reader: Wire) {
  reader.socket.pause().removeAllListeners("data");
  const progress = pump(writer.socket);
  // Each answer to a bystander shows that the gateway had a turn in which it could have read on.
  const bystander = await scene.connect();
  for (let idleTurns = 0; idleTurns < 50; ) {
    const before = progress.sent;
    bystander.send(requestHead("GET /nowhere"));
    await bystander.readMessage();
    idleTurns = progress.sent === before ? idleTurns + 1 : 0;
  }
  expect(progress.sent).toBeLessThan(LARGE);

  let arrived = 0;
  reader.socket.on("data", (data) => (arrived += data.length)).resume();
  while (arrived < LARGE) await once(reader.socket, "data");
  expect(arrived).toBe(LARGE);
}

scripted("a client that does not read holds the backend back", async (scene) => {
  const upstream = await pendingGet(scene);
  upstream.send(head("HTTP/1.1 200 OK", `Content-Length: ${LARGE}`));
  await scene.client.readHead();
  await expectBackpressure(scene, upstream, scene.client);
});

scripted("a backend that does not read holds the client back", async (scene) => {
  scene.client.send(requestHead(`PUT ${scene.at}/`, `Content-Length: ${LARGE}`));
  const upstream = await scene.backend.next();
  await upstream.readHead();
  await expectBackpressure(scene, scene.client, upstream);
  upstream.send(ok("stored"));
  expect((await scene.client.readMessage()).body).toBe("stored");
});

for (const then of ["stops reading", "closes"]) {
  scripted(`a 413 amid a large upload reaches the client when the backend ${then}`, async (scene) => {
    scene.client.send(requestHead(`PUT ${scene.at}/`, `Content-Length: ${LARGE}`));
    const { socket } = await scene.backend.next();
    socket.pause();
    pump(scene.client.socket);
    const refusal = `${head("HTTP/1.1 413 Content Too Large", "Content-Length: 7", "Connection: close")}too big`;
    socket.write(refusal, () => then === "closes" && socket.destroy());
    expect(await scene.client.readMessage()).toMatchObject({ status: 413, body: "too big" });
  });
}

scripted("an endless JSON feed is passed on value by value, with its links rewritten", async (scene) => {
  const upstream = await pendingGet(scene);
  upstream.send(head("HTTP/1.1 200 OK", "Content-Type: application/json", CHUNKED));
  expect((await scene.client.readHead()).status).toBe(200);
  upstream.send(chunk('{"note":"}\\"","href":') + chunk('"/one"}\n{"href"'));
  expect(await scene.client.readUntil('/one"}')).toContain(`"href":"http://gateway.test${scene.at}`);
  upstream.send(chunk(':"/two"}\n'));
  expect(await scene.client.readUntil('/two"}')).toContain(`{"href":"http://gateway.test${scene.at}`);
});

scripted("a client that leaves is noticed while a pipelined request of its own waits", async (scene) => {
  const upstream = await pendingGet(scene);
  upstream.send(EVENTS);
  await scene.client.readHead();
  scene.client.socket.end(requestHead(`GET ${scene.at}/next`));
  expect(await upstream.readToEnd()).toBe("");
});

scripted(
  "an HTTP/1.0 client sees a reset when the gateway gives its answer up",
  async ({ at, client, backend }) => {
    client.send(head(`GET ${at}/ HTTP/1.0`));
    const upstream = await backend.next();
    await upstream.readHead();
    upstream.send(EVENTS + chunk("data: one\n\n"));
    await client.readUntil("one\n\n");
    client.socket.end();
    await client.readToEnd();
    expect(client.broken).toBe(true);
  },
);

import { once } from "node:events";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { startGateway } from "../support/gateway.js";
import * as h2 from "../support/http2.js";
import { outcome } from "../support/tls.js";

const { frame, requestFrame, words } = h2;

/** A gateway before a backend that notes the path and body of each request. */
async function start() {
  const seen: string[] = [];
  const { url } = await startBackend((request, response) => {
    let body = "";
    const at = seen.push(`${request.url} begun`) - 1;
    request.on("data", (chunk) => (body += chunk));
    request.on("end", () => {
      seen[at] = `${request.url} ${body}`;
      response.end("ok");
    });
  });
  const gateway = await startGateway(h2.onlyBackend({ url }));
  const ask = async () =>
    (await outcome(h2.connectSession(gateway.port).request({ ":path": "/good" }))).status;
  return { gateway, port: gateway.port, seen, ask };
}

test("a request that follows the client's GOAWAY ends that connection at most", async () => {
  const { port, ask } = await start();
  for (const code of [2, 0]) {
    const frames = [
      frame(h2.GOAWAY, 0, 0, words(0, code)),
      requestFrame(3, "POST /"),
      frame(h2.DATA, 1, 3, words(1)),
    ];
    for (const before of [[], [requestFrame(1, "POST /"), frame(h2.DATA, 1, 1)]]) {
      const sockets = [
        h2.sendFrames(port, [...before, ...frames]).resume(),
        await h2.sendFramesLater(port, [...before, ...frames]),
      ];
      await expect.poll(() => sockets.every(({ destroyed }) => destroyed)).toBe(true);
      expect(await ask()).toBe(200);
    }
  }
});

test("a body in the first flight is served, however it ends", async () => {
  const { port, seen } = await start();
  const text = (id: number) => frame(h2.DATA, 0, id, Buffer.from("text"));
  const empty = (id: number) => frame(h2.DATA, h2.END_STREAM, id);
  h2.sendFrames(port, [
    ...[requestFrame(1, "POST /empty"), empty(1)],
    ...[requestFrame(3, "POST /announced", "content-length", "0"), empty(3)],
    ...[requestFrame(5, "POST /text"), text(5), empty(5)],
    ...[requestFrame(7, "POST /trailers"), h2.headersFrame(7, h2.END_STREAM, ["x-sum", "0"])],
  ]).resume();
  await expect
    .poll(() => seen.toSorted(), { timeout: 5000 })
    .toEqual(["/announced ", "/empty ", "/text text", "/trailers "]);
});

test("a body in frames of one byte arrives whole and in order", async () => {
  const { port, seen } = await start();
  const body = Array.from({ length: 8000 }, (_, index) => index).join();
  const frames = [...body].map((character) => frame(h2.DATA, 0, 1, Buffer.from(character)));
  await h2.sendFramesLater(port, [requestFrame(1, "POST /"), ...frames, frame(h2.DATA, h2.END_STREAM, 1)]);
  await expect.poll(() => seen[0] === `/ ${body}`).toBe(true);
});

test("a connection that was reset before its peer was known is dropped", async () => {
  const { gateway, port, seen, ask } = await start();
  gateway.process.kill("SIGSTOP");
  const socket = h2.sendFrames(port, [requestFrame(1, "GET /forged", "x-forwarded-for", "10.9.9.9")]);
  await new Promise((resolve) => socket.write("", resolve));
  await once(socket.resetAndDestroy(), "close");
  gateway.process.kill("SIGCONT");
  expect(await ask()).toBe(200);
  expect(seen).toEqual(["/good "]);
});

test("requests that are reset at once cost the backend nothing", async () => {
  const { url, server } = await startBackend();
  let connections = 0;
  server.on("connection", () => connections++);
  const { port } = await startGateway(h2.onlyBackend({ url }));
  const resets = h2.streamIds(100).flatMap((id) => [requestFrame(id, "GET /"), h2.resetFrame(id, 8)]);
  const served = once(server, "request");
  await h2.sendFramesLater(port, [...resets, requestFrame(201, "GET /last")]);
  expect((await served)[0].url).toBe("/last");
  expect(connections).toBe(1);
});

test("floods of control frames end their connection, and others are served", async () => {
  const { port, ask } = await start();
  const flood = (one: Buffer) => Array<Buffer>(3000).fill(one);
  const floods = [
    flood(frame(h2.PING, 0, 0, words(1, 2))),
    flood(frame(h2.SETTINGS, 0, 0)),
    [frame(h2.HEADERS, 0, 1), ...flood(frame(h2.CONTINUATION, 0, 1))],
    [requestFrame(1, "POST /"), ...flood(frame(h2.DATA, 0, 1))],
  ];
  const sockets = await Promise.all(floods.map((frames) => h2.sendFramesLater(port, frames)));
  expect(await ask()).toBe(200);
  await expect.poll(() => sockets.map(({ destroyed }) => destroyed)).toEqual(floods.map(() => true));
});

test("a connection still serves after many of its downloads were cancelled", async () => {
  const video = Buffer.alloc(250_000);
  const { url } = await startBackend((_request, response) =>
    response.writeHead(200, { "Cache-Control": "max-age=600", "Content-Length": video.length }).end(video),
  );
  const gateway = await startGateway(h2.onlyBackend({ url }, { caching: { enabled: true } }));
  const session = h2.connectSession(gateway.port);
  await outcome(session.request());
  session.settings({ initialWindowSize: 0 });
  for (let count = 0; count < 400; count++) {
    const stream = session.request();
    await once(stream, "response");
    stream.close(8);
  }
  session.settings({ initialWindowSize: 65_535 });
  expect((await outcome(session.request())).body).toHaveLength(video.length);
});

test("a client that replaces all its streams in one write keeps its connection", async () => {
  const { port, seen } = await start();
  const ids = h2.streamIds(257);
  const open = (id: number) => requestFrame(id, "POST /");
  const socket = await h2.sendFramesLater(port, [
    frame(h2.SETTINGS, h2.ACK, 0),
    ...ids.slice(0, 128).map(open),
  ]);
  await expect.poll(() => seen.length).toBe(128);
  const cancel = (id: number) => h2.resetFrame(id, 8);
  const ping = Buffer.from("finished");
  let heard = "";
  socket.on("data", (chunk) => (heard += chunk));
  const next = ids.slice(128, 255);
  socket.write(
    Buffer.concat([...ids.slice(0, 128).map(cancel), ...next.map(open), frame(h2.PING, 0, 0, ping)]),
  );
  await expect.poll(() => heard).toContain("finished");
  socket.write(requestFrame(ids.at(-1) as number, "GET /last"));
  await expect.poll(() => seen).toContain("/last ");
});

import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { listenForTest } from "../../../test/support/ports.js";
import { BodyStream } from "../body.js";
import { Fields } from "../fields.js";
import { Http1Server } from "./server.js";

const CLIENTS = 64;
const PIECE = Buffer.alloc(64 * 1024);
const ANSWER_BYTES = 16 * PIECE.length;

/** A body that comes as fast as it is taken, like that of a backend on the same machine. */
function fastBody(onPiece: () => void) {
  let left = ANSWER_BYTES / PIECE.length;
  const resume = (): void => {
    while (left > 0) {
      left--;
      onPiece();
      const wantsMore = body.write(PIECE);
      if (left === 0) body.end();
      if (!wantsMore) return;
    }
  };
  const body: BodyStream = new BodyStream({ resume, cancel() {} }, ANSWER_BYTES);
  return body;
}

/** Asks again whenever an answer's worth of bytes has come. */
function fetchForEver(port: number, name: number): Socket {
  const ask = () => socket.write(`GET /${name} HTTP/1.1\r\nHost: a\r\n\r\n`);
  let bytes = 0;
  const callback = (length: number) => {
    for (bytes += length; bytes >= ANSWER_BYTES; bytes -= ANSWER_BYTES) ask();
    return true;
  };
  const socket = connect({
    host: "127.0.0.1",
    port,
    onread: { buffer: Buffer.alloc(ANSWER_BYTES), callback },
  });
  ask();
  return socket.on("error", () => {});
}

// Clients and server share one event loop, so the order of events does not depend on the machine's speed.
test("64 new connections that fetch 1 MB answers are all served in turn", async () => {
  let sentBytes = 0;
  const served = new Set<string>();
  const listener = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => server.accept(socket));
  const server = new Http1Server(({ target }, respond) => {
    let left = ANSWER_BYTES;
    const body = fastBody(() => {
      sentBytes += PIECE.length;
      left -= PIECE.length;
      if (left === 0 && served.add(target).size === CLIENTS)
        listener.emit("served", sentBytes / ANSWER_BYTES);
    });
    respond({ status: 200, headers: new Fields(), body });
  });
  const { port } = await listenForTest(listener);
  const clients = Array.from({ length: CLIENTS }, (_, name) => fetchForEver(port, name));
  onTestFinished(() => {
    for (const client of clients) client.destroy();
  });

  // If each connection got an answer in each turn, about 2,000 would be sent before the last had its first.
  const [answers] = await once(listener, "served");
  expect(answers).toBeLessThan(4 * CLIENTS);
});

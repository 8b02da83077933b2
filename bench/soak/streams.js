import { on, once } from "node:events";
import { connect } from "node:http2";
import { setTimeout as delay } from "node:timers/promises";
import { WebSocket } from "ws";
import { expectEcho, expectStatus, headersFor, newId, read } from "./client.js";
import { expectSame, isExcusable } from "./ledger.js";
import { bytesOf, checksum, PATIENCE_MS } from "./util.js";

const broken = (what) => Object.assign(new Error(`${what} broke off`), { code: "ECONNRESET" });

/** Ten messages over a second, each answered with its checksum. */
export async function talkWebSocket(gateway, holder, random) {
  const id = newId("websocket");
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const socket = new WebSocket(`ws://127.0.0.1:${gateway.port}/private`, { headers: headersFor(id, holder) });
  socket.on("error", () => {});
  try {
    const [refusal] = await Promise.race([
      once(socket, "open", { signal }).then(() => []),
      once(socket, "unexpected-response").then(([, answer]) => [answer]),
    ]);
    if (refusal) expectStatus({ id, holder }, { status: refusal.statusCode, body: await read(refusal) }, 101);
    const replies = on(socket, "message", { signal, close: ["close"] });
    for (let index = 0; index < 10; index++) {
      const bytes = bytesOf(`${id} ${index}`, 1 + random(70_000));
      socket.send(bytes);
      const { done, value } = await replies.next();
      if (done) throw broken(id);
      expectSame("the reply", String(value[0]), `${id} ${holder.user} ${checksum(bytes)}`);
      await delay(100);
    }
    socket.close();
  } catch (error) {
    socket.terminate();
    throw error;
  }
}

async function sendOnSession(session, job) {
  const head = { ":method": "POST", ":path": `${job.path}?size=${job.size}` };
  const stream = session.request({ ...head, ...headersFor(job.id, job.holder) });
  let headers;
  stream.on("response", (received) => (headers = received)).end(job.body);
  const body = await read(stream).catch((error) => {
    throw session.destroyed ? broken(job.id) : error;
  });
  // Node ends the streams of a lost connection without an error.
  if (stream.rstCode && (session.closed || session.destroyed)) throw broken(job.id);
  expectEcho(job, { status: headers?.[":status"], headers, body });
}

/** Several users' requests at once, on one connection. */
export async function talkHttp2(gateway, holders, random) {
  const session = connect(`https://127.0.0.1:${gateway.tlsPort}`, { ca: gateway.ca });
  const signal = AbortSignal.timeout(PATIENCE_MS);
  session.on("error", () => {});
  try {
    await once(session, "connect", { signal });
    const exchanges = holders.map((holder) => {
      const id = newId("http2");
      const body = bytesOf(`up ${id}`, 1 + random(100_000));
      return sendOnSession(session, { id, holder, path: "/private", size: random(100_000), body });
    });
    const hang = once(signal, "abort").then(() => Promise.reject(new Error("no answer over HTTP/2")));
    const outcomes = await Promise.race([Promise.allSettled(exchanges), hang]);
    const errors = outcomes.filter(({ status }) => status === "rejected").map(({ reason }) => reason);
    // One stream's excusable failure must not hide another's wrong answer.
    if (errors.length > 0) throw errors.find((error) => !isExcusable(error)) ?? errors[0];
  } finally {
    session.destroy();
  }
}

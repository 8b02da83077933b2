import { once } from "node:events";
import { Agent, request } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { expectSame, StoreAway } from "./ledger.js";
import { bytesOf, checksum, PATIENCE_MS, pieces } from "./util.js";

// Idle connections are given up long before the gateway would close them.
const agent = new Agent({ keepAlive: true, maxFreeSockets: 6, scheduling: "fifo", timeout: 30_000 });

let requests = 0;
export const newId = (kind) => `${kind}-${++requests}`;

export const headersFor = (id, holder) => ({
  "x-soak-id": id,
  ...(holder?.token && { authorization: `Bearer ${holder.token}` }),
});

/** Reads a body, and pauses after each 256 KiB if told to. */
export async function read(stream, pauseMs = 0) {
  const chunks = [];
  let unpaused = 0;
  for await (const chunk of stream) {
    chunks.push(chunk);
    unpaused += chunk.length;
    if (pauseMs && unpaused >= 256 * 1024) unpaused = await delay(pauseMs, 0);
  }
  return Buffer.concat(chunks);
}

async function upload(outgoing, { body, sendPauseMs }) {
  if (sendPauseMs === undefined) return outgoing.end(body);
  for (const piece of pieces(body, 10)) {
    outgoing.write(piece);
    await delay(sendPauseMs);
  }
  outgoing.end();
}

/** One request over HTTP/1.1. With `sendPauseMs`, its body is chunked. `read` replaces the plain reading of the answer. */
export async function send(gateway, job) {
  const outgoing = request({
    host: "127.0.0.1",
    port: gateway.port,
    method: job.method ?? (job.body ? "POST" : "GET"),
    path: job.target ?? `${job.path}?size=${job.size ?? 0}`,
    headers: { ...headersFor(job.id, job.holder), ...job.headers },
    agent: job.newConnection ? false : agent,
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  // An error after the head also ends the reading of the body.
  outgoing.on("error", () => {});
  const [[answer]] = await Promise.all([once(outgoing, "response"), upload(outgoing, job)]);
  const body = await (job.read ?? read)(answer, job.readPauseMs);
  return { status: answer.statusCode, headers: answer.headers, body };
}

export function expectStatus(job, { status, body }, expected) {
  if (status === expected) return;
  const text = `${job.id}: expected ${expected}, got ${status} ${status < 400 ? "" : body}`;
  throw status === 503 && (job.holder || job.needsStore) ? new StoreAway(text) : new Error(text);
}

/** The backend saw this request, from this user, with this body; and its answer came whole. */
export function expectEcho(job, answer, body = bytesOf(job.id, job.size ?? 0)) {
  expectStatus(job, answer, 200);
  const sent = `${job.id} ${job.holder?.user ?? "nobody"} ${checksum(job.body ?? "")}`;
  expectSame("what the backend saw", answer.headers["x-seen"], sent);
  expectSame(`the body of ${job.id}`, checksum(answer.body), checksum(body));
}

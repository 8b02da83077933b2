import { once } from "node:events";
import {
  connect as connectHttp2,
  createServer,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from "node:http2";
import { connect } from "node:net";
import { onTestFinished } from "vitest";
import { listenForTest } from "./ports.js";

export const ignore = () => {};

export const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
export const [DATA, HEADERS, RST_STREAM, SETTINGS, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION] = [
  0, 1, 3, 4, 6, 7, 8, 9,
];
export const END_STREAM = 1;
export const ACK = 1;
const END_HEADERS = 4;

export function words(...values: number[]) {
  return Buffer.from(values.map((value) => value.toString(16).padStart(8, "0")).join(""), "hex");
}

export function frame(type: number, flags: number, id: number, payload: Buffer = Buffer.alloc(0)) {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt32BE(id, 5);
  return Buffer.concat([head, payload]);
}

/** A HEADERS frame. `fields` holds short names and values in turn, which are written as HPACK literals. */
export function headersFrame(id: number, flags: number, fields: string[]) {
  const block = fields.map(
    (text, index) => `${index % 2 ? "" : "\0"}${String.fromCharCode(text.length)}${text}`,
  );
  return frame(HEADERS, flags | END_HEADERS, id, Buffer.from(block.join(""), "latin1"));
}

/** The head of a request such as `GET /`. Only a GET ends with it. */
export function requestFrame(id: number, start: string, ...fields: string[]) {
  const [method = "", path = ""] = start.split(" ");
  const line = [":method", method, ":scheme", "http", ":path", path, ":authority", "gateway.test"];
  return headersFrame(id, method === "GET" ? END_STREAM : 0, [...line, ...fields]);
}

export const resetFrame = (id: number, code: number) => frame(RST_STREAM, 0, id, words(code));

/** With these, only TCP holds the server back. */
export const OPEN_WINDOWS = [
  frame(SETTINGS, 0, 0, words(4, 2 ** 30).subarray(2)),
  frame(WINDOW_UPDATE, 0, 0, words(2 ** 30)),
];

export const streamIds = (count: number) => Array.from({ length: count }, (_, index) => 2 * index + 1);

/** For what Node's client will not send. The frames go in one write with the preface, and nothing is read yet. */
export function sendFrames(port: number, frames: Buffer[]) {
  const socket = connect(port, "127.0.0.1").on("error", ignore);
  onTestFinished(() => void socket.destroy());
  socket.write(Buffer.concat([PREFACE, frame(SETTINGS, 0, 0), ...frames]));
  return socket;
}

/** The same, but the frames follow once the session has begun, and all that comes is dropped. */
export async function sendFramesLater(port: number, frames: Buffer[]) {
  const socket = sendFrames(port, []).resume();
  await once(socket, "data");
  socket.write(Buffer.concat(frames));
  return socket;
}

/** Node's client, until the test ends. */
export function connectSession(port: number) {
  const session = connectHttp2(`http://127.0.0.1:${port}`, { maxSessionMemory: 10_000 }).on("error", ignore);
  onTestFinished(() => session.destroy());
  return session;
}

/** Gives the `backend` section for a cleartext HTTP/2 server that lasts as long as the test. */
export async function startHttp2Backend(
  handler: (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => unknown,
) {
  const server = createServer({ maxSessionMemory: 10_000 });
  server.on("stream", (stream, headers) => void handler(stream.on("error", ignore), headers));
  const listening = await listenForTest(server);
  return { ...listening, backend: { url: `http://127.0.0.1:${listening.port}`, protocol: "h2" } };
}

/** A configuration that sends everything to one backend. */
export const onlyBackend = (backend: object, more: object = {}) => ({
  applications: { main: { routing: { type: "path", path: "/" }, backend, ...more } },
});

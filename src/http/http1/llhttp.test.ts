/**
 * Compares our reading of HTTP/1.1 with llhttp's, which is the parser in `node:http`. Both run on sockets in
 * memory, so that the bytes are split exactly where a case says.
 */
import { createServer, type IncomingMessage, METHODS, request as sendRequest } from "node:http";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  cutPoints,
  mutated,
  requestText,
  responseText,
  split,
} from "../../../test/support/generated-messages.js";
import { type Body, BodyStream, collect, isStream, NO_BODY } from "../body.js";
import type { CallObserver } from "../client.js";
import { Fields } from "../fields.js";
import { LIMITS } from "../limits.js";
import type { Request, RequestHandler, Response } from "../message.js";
import { ClientCall } from "./client-call.js";
import { HeadReader } from "./head-reader.js";
import { Outbox } from "./outbox.js";
import { Http1Server } from "./server.js";

const RUNS = { seed: 9112, numRuns: 800 };

// What both parsers are reduced to

interface Reading {
  start: string;
  fields: string[];
  body: string;
  trailers: string[];
}

/** What a proxy removes or writes anew. Its effect shows in the body, and in where the next message starts. */
const PER_HOP =
  /^(host|date|expect|te|trailer|upgrade|connection|keep-alive|content-length|transfer-encoding)$/;

function endToEnd(pairs: string[][]) {
  const named = pairs
    .filter(([name]) => name.toLowerCase() === "connection")
    .flatMap(([, value]) => value.toLowerCase().split(/[ \t]*,[ \t]*/));
  return pairs
    .filter(([name]) => !PER_HOP.test(name.toLowerCase()) && !named.includes(name.toLowerCase()))
    .map((pair) => pair.join(": "));
}

function memorySocket() {
  const socket = Object.assign(
    new Duplex({
      read() {},
      write(chunk, _encoding, done) {
        socket.written += chunk.toString("latin1");
        done();
      },
    }),
    { written: "", remoteAddress: "127.0.0.1" },
  );
  return socket as typeof socket & Socket;
}

/** Nothing here waits for I/O, so all that the bytes cause has happened by the next turn of the event loop. */
async function feed(socket: Socket, pieces: Buffer[]) {
  await nextTurn();
  for (const piece of pieces) socket.emit("data", piece);
  await nextTurn();
}

// llhttp

function readWithLlhttp(message: IncomingMessage, start: string, into: Reading[]) {
  const pairs = (flat: string[]) =>
    flat.flatMap((name, index) => (index % 2 ? [] : [[name, flat[index + 1]]]));
  let body = "";
  message.setEncoding("latin1").on("data", (text) => (body += text));
  message.on("error", () => {});
  message.on("end", () => {
    into.push({
      start,
      fields: endToEnd(pairs(message.rawHeaders)),
      body,
      trailers: endToEnd(pairs(message.rawTrailers)),
    });
  });
}

async function llhttpRequests(text: string) {
  const readings: Reading[] = [];
  const socket = memorySocket();
  const read = (message: IncomingMessage) => {
    const [, host = message.headers.host ?? "", rest = ""] =
      /^(?:https?:\/\/([^/?]*))?(.*)$/is.exec(message.url ?? "") ?? [];
    const target = /^[/*]/.test(rest) ? rest : `/${rest}`;
    readWithLlhttp(message, `${message.method} ${host} ${target}`, readings);
  };
  createServer(read)
    .on("checkExpectation", read)
    .on("clientError", () => {})
    .emit("connection", socket);
  await feed(socket, split(text, []));
  socket.destroy();
  return readings;
}

async function llhttpResponse(method: string, text: string) {
  const readings: Reading[] = [];
  const socket = memorySocket();
  sendRequest({ method, createConnection: () => socket })
    .on("response", (message) =>
      readWithLlhttp(message, `${message.statusCode} ${message.statusMessage}`, readings),
    )
    .on("error", () => {})
    .end();
  // Byte by byte, or an error in what follows the answer would take the answer with it.
  await nextTurn();
  socket.on("error", () => {});
  for (const byte of split(text, "everywhere")) {
    if (readings.length === 0 && !socket.destroyed) socket.emit("data", byte);
    await new Promise(process.nextTick);
  }
  socket.push(null);
  await nextTurn();
  socket.destroy();
  return readings;
}

// Ours

/** Calls `done` if the whole message arrives, with a copy to send on whose body is framed as it was. */
function readWithOurs<M extends Request | Response>(
  message: M,
  start: string,
  done: (reading: Reading, copy: M) => void,
) {
  const pairs = (fields?: Fields) => fields?.lines.map(({ name, value }) => [name, value]) ?? [];
  collect(message.body, Number.POSITIVE_INFINITY, (bytes, trailers) => {
    if (isStream(bytes)) return;
    let body: Body = bytes;
    if (isStream(message.body)) {
      body = new BodyStream({ resume() {}, cancel() {} }, message.body.length);
      body.write(bytes);
      body.end(trailers);
    }
    const fields = endToEnd(pairs(message.headers));
    done(
      { start, fields, body: bytes.toString("latin1"), trailers: endToEnd(pairs(trailers)) },
      { ...message, body },
    );
  });
}

async function serve(pieces: Buffer[], handler: RequestHandler) {
  const socket = memorySocket();
  const errors: unknown[] = [];
  new Http1Server(handler, { onError: (error) => errors.push(error) }).accept(socket);
  for (const piece of pieces) socket.push(piece);
  // One turn to read, and one for the writes that are held until its end.
  await nextTurn();
  await nextTurn();
  socket.destroy();
  expect(errors).toEqual([]);
  return socket.written;
}

function call(request: Request, onResponse: CallObserver["onResponse"] = () => {}) {
  const socket = memorySocket();
  const connection = {
    socket,
    outbox: new Outbox(socket),
    headReader: new HeadReader(LIMITS.headSize, true),
    reused: false,
    release: () => socket.destroy(),
  };
  const observer = { onResponse, onInterim() {}, onError() {}, onDone() {} };
  const outgoing = new ClientCall(connection, request, { connect: 1, response: 1, idle: 1 }, observer);
  outgoing.start();
  connection.outbox.flush();
  return { outgoing, socket };
}

async function ourRequests(pieces: Buffer[]) {
  const readings: Reading[] = [];
  const upstreams: { written: string }[] = [];
  await serve(pieces, (request, respond) => {
    // We accept two things on purpose that llhttp refuses: a method outside its list (RFC 9110, 9.1), and bytes
    // above ASCII in a target, which clients do send. Such a request gets no answer, so the comparison ends there.
    if (!METHODS.includes(request.method) || /[\x80-\xff]/.test(request.target)) return;
    readWithOurs(request, `${request.method} ${request.host} ${request.target}`, (reading, copy) => {
      readings.push(reading);
      upstreams.push(call({ ...copy, expectsContinue: false }).socket);
      respond({ status: 204, headers: new Fields(), body: NO_BODY });
    });
  });
  return { readings, sentOn: upstreams.map(({ written }) => written).join("") };
}

async function ourResponse(method: string, pieces: Buffer[]) {
  const readings: Reading[] = [];
  let answer: Response | undefined;
  const request = { method, target: "/", host: "a.test", headers: new Fields(), body: NO_BODY };
  const { outgoing, socket } = call({ ...request, websocket: false, expectsContinue: false }, (response) =>
    readWithOurs(response, `${response.status} ${response.reason}`, (reading, copy) => {
      readings.push(reading);
      answer = copy;
    }),
  );
  for (const piece of pieces) {
    if (!socket.destroyed) outgoing.onData(piece);
    // A real connection reuses its buffer, too.
    piece.fill("#");
  }
  if (!socket.destroyed) outgoing.onClosed();
  const asking = Buffer.from(`${method} / HTTP/1.1\r\nHost: a.test\r\n\r\n`);
  return { readings, sentOn: await serve([asking], (_, respond) => answer && respond(answer)) };
}

// The comparison

/** It takes this for another coding, though RFC 9112 allows the tab. */
const MISREAD_BY_LLHTTP = /chunked *\t/i;
/** Control characters and folded lines, which we pass on as single spaces. */
const NEEDS_CLEANING = /[^\t\r\n\x20-\x7e\x80-\xff]|\n[ \t]/;

const pipeline = fc.array(requestText, { minLength: 1, maxLength: 3 }).map((texts) => texts.join(""));

test.each([
  ["generated", pipeline, 0.5],
  ["mutated", mutated(pipeline), 0.25],
])("llhttp reads %s requests as we do, and as we send them on", async (_, texts, leastShare) => {
  let accepted = 0;
  const property = fc.asyncProperty(texts, cutPoints, async (text, cuts) => {
    const { readings, sentOn } = await ourRequests(split(text, cuts));
    expect((await ourRequests(split(text, []))).readings).toEqual(readings);
    if (readings.length === 0) return;
    accepted++;
    expect((await llhttpRequests(text)).slice(0, readings.length)).toEqual(readings);
    expect(await llhttpRequests(sentOn)).toEqual(readings);
  });
  await fc.assert(property, RUNS);
  expect(accepted / RUNS.numRuns).toBeGreaterThan(leastShare);
});

test.each([
  ["generated", responseText, 0.5],
  ["mutated", mutated(responseText), 0.25],
])("llhttp reads %s responses as we do, and as we send them on", async (_, texts, leastShare) => {
  let accepted = 0;
  const methods = fc.constantFrom("GET", "GET", "GET", "HEAD");
  const property = fc.asyncProperty(texts, cutPoints, methods, async (text, cuts, method) => {
    const { readings, sentOn } = await ourResponse(method, split(text, cuts));
    expect((await ourResponse(method, split(text, []))).readings).toEqual(readings);
    if (readings.length === 0) return;
    expect(await llhttpResponse(method, sentOn)).toEqual(readings);
    // We repair some answers that llhttp refuses. Where both read one, they must find the same body.
    const theirs = await llhttpResponse(method, text);
    if (theirs.length === 0 || MISREAD_BY_LLHTTP.test(text)) return;
    accepted++;
    if (NEEDS_CLEANING.test(text)) expect(theirs[0].body).toBe(readings[0].body);
    else expect(theirs).toEqual(readings);
  });
  await fc.assert(property, RUNS);
  expect(accepted / RUNS.numRuns).toBeGreaterThan(leastShare);
});

import assert from "node:assert/strict";
import { bytes, load, unlessRefused } from "../product.js";
import { expand } from "../random.js";

const { BodyDecoder } = await load("http/http1/body-decoder.js");
const { HeadReader } = await load("http/http1/head-reader.js");
const { parseRequestHead } = await load("http/http1/request-head.js");
const { parseResponseHead } = await load("http/http1/response-head.js");
const { LIMITS } = await load("http/limits.js");
const { ProtocolError } = await load("http/protocol-error.js");
const { resolveDotSegments } = await load("gateway/routing/target.js");

const RULES = {
  start: ["«request»", "«request»«request»", "«response»", "«response»«response»", "\r\n«request»"],
  request: ["«method» «target» «version»\r\nHost: «host»\r\n«fields»«body»"],
  response: ["«version» «status»\r\n«fields»«body»"],
  method: ["GET", "POST", "HEAD", "OPTIONS", "M-SEARCH"],
  version: ["HTTP/1.1", "HTTP/1.1", "HTTP/1.1", "HTTP/1.0"],
  status: ["200 OK", "200", "100 Continue", "101 Switching", "204 ", "304 Same", "500 \xff"],
  host: ["a", "a.test:80", "[::1]:8080", "127.0.0.1"],
  target: ["«path»", "«path»«path»", "«path»?«path»", "http://«host»«path»"],
  path: ["/«segment»", "/«segment»«path»", "«path»«path»"],
  segment: ["a", "«segment»«segment»", ..." . .. %2e .%2E ..; %2f \\ %5c %00 %20 \xe9".split(" ")],
  fields: ["", "«field»\r\n«fields»", "«field»\r\n"],
  field: [
    "Accept: */*",
    "X-A:\t b \xa0",
    "Cookie: a=1",
    "__proto__: x",
    "Connection: close, x-a",
    "Connection: keep-alive\r\nKeep-Alive: timeout=5",
    "Connection: Upgrade\r\nUpgrade: websocket",
    "Expect: 100-continue",
    "TE: trailers",
    "Content-Length: 5",
  ],
  body: [
    "\r\n",
    "Content-Length: 5\r\n\r\nhello",
    "Transfer-Encoding: chunked\r\n\r\n«chunks»0\r\n«fields»\r\n",
  ],
  chunks: ["", "5«extension»\r\nhello\r\n«chunks»", "00A«extension»\r\n0\r\n\r\n56789\r\n«chunks»"],
  extension: ["", "", ";a", ";a=b«extension»", ';a="b\\"c"'],
};

export const generate = (random) => bytes(random.mutate(expand(RULES, random)));

/** Reads messages as a connection does, into `messages`. True unless the bytes end within a head. */
function readMessages(chunks, parseHead, limits, messages) {
  const isAnswer = parseHead !== parseRequestHead;
  const reader = new HeadReader(limits.headSize, isAnswer);
  let decoder;
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length; ) {
      if (decoder) at = decoder.decode(chunk, at, messages.at(-1).pieces);
      else {
        const text = reader.read(chunk, at);
        if (text === undefined) break;
        at = reader.offset;
        const head = parseHead(text, limits.fieldCount);
        decoder = new BodyDecoder(head.framing, limits, isAnswer);
        messages.push({ head, pieces: [] });
      }
      if (decoder.done) {
        Object.assign(messages.at(-1), { done: true, trailers: decoder.trailers });
        decoder = undefined;
      }
    }
  }
  return !reader.started;
}

/** How soon a bad head is refused may depend on the split, so a refused and an unfinished one count alike. */
function outcome(chunks, parseHead, limits) {
  const messages = [];
  const clean =
    unlessRefused(ProtocolError, () => readMessages(chunks, parseHead, limits, messages)) ?? false;
  return {
    clean,
    messages: messages.map(({ pieces, ...rest }) => ({ ...rest, body: Buffer.concat(pieces) })),
  };
}

function checkTarget(target) {
  const resolved = resolveDotSegments(target);
  if (resolved === undefined) return;
  assert.doesNotMatch(resolved.split("?")[0], /\/(\.|%2e){1,2}(\/|$)/i, "a dot segment is left");
  assert.equal(resolveDotSegments(resolved), resolved, "resolving twice differs from resolving once");
}

const responseTo = (request) => (text, most) => parseResponseHead(text, request, most);

export function check(input, random) {
  const request = { method: random.pick(["GET", "HEAD"]), websocket: random.oneIn(2) };
  const parseHead = input.toString("latin1", 0, 4) === "HTTP" ? responseTo(request) : parseRequestHead;
  const limits = random.oneIn(4) ? { headSize: 20 + random.below(150), fieldCount: 4 } : LIMITS;
  const whole = outcome([input], parseHead, limits);
  assert.deepEqual(outcome(random.split(input), parseHead, limits), whole, "the result depends on the split");
  for (const { head } of whole.messages) {
    for (const { name, value } of head.headers.lines) {
      assert.doesNotMatch(name + value, /[\0\r\n]/, "a field holds a line break or NUL");
    }
    if (head.target) checkTarget(head.target);
  }
  return whole.messages.length > 0;
}

const read = (text) => outcome([bytes(text)], parseRequestHead, LIMITS);
const get = (fields, target = "/") => `GET ${target} HTTP/1.1\r\nHost: a\r\n${fields}\r\n`;
const chunked = (chunks) => `${get("Transfer-Encoding: chunked\r\n")}${chunks}0\r\n\r\n`;
function trickle(text) {
  const input = bytes(text);
  return outcome(
    Array.from(input, (_byte, at) => input.subarray(at, at + 1)),
    parseRequestHead,
    LIMITS,
  );
}

export const shapes = {
  "header fields": [40, (n) => get("Accept: text/html\r\n".repeat(n)), read],
  "a head, byte by byte": [5000, (n) => get(`A: ${"b".repeat(n)}\r\n`), trickle],
  "blanks in a value": [5000, (n) => get(`Connection: a${" ".repeat(n)}b\r\n`), read],
  "fields that Connection names": [
    30,
    (n) =>
      get(`Connection: ${Array.from({ length: n * 20 }, (_, at) => `x${at}`)}\r\n${"y100: b\r\n".repeat(n)}`),
    read,
  ],
  "pipelined requests": [200, (n) => get("").repeat(n), read],
  "chunks of one byte": [2000, (n) => chunked("1\r\na\r\n".repeat(n)), read],
  "a bad chunk extension": [100, (n) => chunked(`1${";a=b".repeat(n)} \r\na\r\n`), read],
  "dot segments": [1000, (n) => "/a/..".repeat(n), resolveDotSegments],
  "near dot segments": [500, (n) => `/..${"%20".repeat(n)}x${"%2f..x".repeat(n)}`, resolveDotSegments],
};

// What a client and a backend say: well-formed messages, interleaved with frames that disturb them.
import { bytes } from "../product.js";
import * as h2 from "./frames.js";

const { frame, words } = h2;
const MAX_SCRIPT = 200 * 1024;
const STREAMS = [1, 3, 5, 7];
const CODES = [0, 0, 1, 2, 3, 7, 8, 8, 11, 0xffff_ffff];
const SIZES = [0, 0, 1, 5, 300, 16_384];
const WINDOWS = [0, 1, 100, 65_535, 1 << 20, 2 ** 31 - 1];
const ACTIONS = ["echo", "echo", "large", "refuse", "accept", "silent", "broken"];
const ODD_FIELDS = [
  ["content-length", "0"],
  ["content-length", "5"],
  ["content-length", "-1"],
  ["content-type", "text/html"],
  ["content-type", "application/json"],
  ["content-type", "text/event-stream"],
  ["content-encoding", "gzip"],
  ["cache-control", "max-age=1"],
  ["connection", "close"],
  ["cookie", "a=1"],
  ["etag", '"a"'],
  ["expect", "100-continue"],
  ["grpc-status", "0"],
  ["host", "other"],
  ["http2-settings", "a"],
  ["location", "/a"],
  ["range", "bytes=1-70000"],
  ["te", "trailers"],
  ["trailer", "x-sum"],
  ["transfer-encoding", "chunked"],
  ["__proto__", "a"],
  ["Upper", "a"],
  ["x-empty", ""],
  ["x-bytes", " \xff\t"],
  ["x-break", "a\r\nb: c"],
  ["x-long", "a".repeat(40_000)],
  [":path", "/"],
  [":protocol", "websocket"],
  [":status", "200"],
];

const oddFields = (random) => random.some(random.oneIn(3) ? 3 : 0, () => random.pick(ODD_FIELDS));

function head(random, id, fields, flags) {
  const size = random.oneIn(10) ? 20 + random.below(4000) : undefined;
  return h2.headers(id, [...fields, ...oddFields(random)], flags, size);
}

function data(random, id, size, flags) {
  const payload = Buffer.alloc(size, '<a href="/a">');
  if (size > 300 || !random.oneIn(8)) return frame(h2.DATA, flags, id, payload);
  return frame(h2.DATA, flags | h2.PADDED, id, Buffer.concat([Uint8Array.of(3), payload, Buffer.alloc(3)]));
}

/** The frames of one message. It may end in any valid way, or be left open. */
function message(random, id, fields) {
  if (random.oneIn(4)) return [head(random, id, fields, h2.END_STREAM)];
  const sizes = random.some(4, () => random.pick(SIZES));
  const length = random.oneIn(3) ? [["content-length", String(sizes.reduce((a, b) => a + b, 0))]] : [];
  const endings = [
    () => [data(random, id, 0, h2.END_STREAM)],
    () => [head(random, id, [["x-sum", "7"]], h2.END_STREAM)],
    () => [frame(h2.RST_STREAM, 0, id, words(random.pick(CODES)))],
    () => [],
  ];
  return [
    head(random, id, [...fields, ...length], 0),
    ...sizes.map((size) => data(random, id, size, 0)),
    ...random.pick([endings[0], ...endings])(),
  ];
}

function disturbance(random) {
  const id = random.pick([0, 2, 99, ...STREAMS, ...STREAMS]);
  const one = random.pick([
    () => frame(h2.RST_STREAM, 0, id, words(random.pick(CODES))),
    () => frame(h2.GOAWAY, 0, 0, words(random.pick([0, 0, 1, 3, 2 ** 31 - 1]), random.pick(CODES))),
    () => frame(h2.WINDOW_UPDATE, 0, id, words(random.pick(WINDOWS))),
    () => frame(h2.PING, random.below(2), 0, words(1, 2)),
    () => frame(h2.PRIORITY, 0, id, Buffer.concat([words(random.pick(STREAMS)), Uint8Array.of(9)])),
    () => frame(h2.SETTINGS, h2.ACK, 0),
    () => h2.settings([[1 + random.below(9), random.pick(WINDOWS)]]),
    () => h2.settings([[4, random.pick(WINDOWS)]]),
    () =>
      frame(
        h2.PUSH_PROMISE,
        h2.END_HEADERS,
        id,
        Buffer.concat([words(2), h2.headerBlock(requestLine("GET", "/"))]),
      ),
    () => frame(h2.CONTINUATION, random.pick([0, h2.END_HEADERS]), id),
    () => data(random, id, random.pick([0, 1]), random.below(2)),
    () => head(random, id, [], random.below(2)),
    () =>
      frame(random.below(20), random.below(256), id, Buffer.from(random.some(12, () => random.below(256)))),
  ])();
  return random.oneIn(15) && one.length < 50 ? Buffer.concat(Array(1200).fill(one)) : one;
}

/** Keeps the order within each message, and lets the messages begin in their order too. */
function interleave(random, messages) {
  const frames = [];
  const open = [];
  const disturbed = !random.oneIn(4);
  while (messages.length > 0 || open.length > 0) {
    if (disturbed && random.oneIn(6)) frames.push(disturbance(random));
    const begins = messages.length > 0 && (open.length === 0 || random.oneIn(2));
    const at = begins ? open.push(messages.shift()) - 1 : random.below(open.length);
    frames.push(open[at].shift());
    if (open[at].length === 0) open.splice(at, 1);
  }
  if (disturbed && random.oneIn(3)) frames.push(disturbance(random));
  const script = Buffer.concat(frames).subarray(0, MAX_SCRIPT);
  return random.oneIn(8) ? bytes(random.mutate(script.toString("latin1"))) : script;
}

const requestLine = (method, path) => [
  [":method", method],
  [":scheme", "http"],
  [":authority", "gateway.test"],
  [":path", path],
];

/** What follows the preface. */
export function clientScript(random) {
  const requests = STREAMS.slice(0, 1 + random.below(STREAMS.length)).map((id) => {
    const method = random.pick(["GET", "GET", "POST", "POST", "POST", "PUT", "HEAD", "OPTIONS", "CONNECT"]);
    const application = random.pick(["scripted", "scripted", "scripted", "h1", "h2", "cached", "nowhere"]);
    return message(random, id, requestLine(method, `/${application}/${random.pick(ACTIONS)}`));
  });
  const window = random.oneIn(3) ? [[4, random.pick(WINDOWS)]] : [];
  return Buffer.concat([h2.settings(window), interleave(random, requests)]);
}

/** What follows the backend's SETTINGS, once it has a request. */
export function backendScript(random) {
  const answers = STREAMS.slice(0, random.pick([1, 1, 1, 2, 4])).map((id) => {
    const interim = random.some(random.oneIn(4) ? 2 : 0, () =>
      head(random, id, [[":status", random.pick(["100", "101", "103"])]], 0),
    );
    const status = random.pick(["200", "200", "200", "202", "204", "205", "304", "401", "421", "999", "abc"]);
    return [...interim, ...message(random, id, [[":status", status]])];
  });
  return interleave(random, answers);
}

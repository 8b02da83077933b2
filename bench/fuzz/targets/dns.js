import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import dns from "dns-packet";
import { bytes, load } from "../product.js";
import { expand } from "../random.js";

const { respond } = await load("registry/embedded/dns/respond.js");
const { serveDns } = await load("registry/embedded/dns/server.js");
const { EmbeddedRegistry } = await load("registry/embedded/registry.js");
const { DataDir } = await load("util/data-dir.js");

const HOST = "127.0.0.1";
const MAX_UDP_BYTES = 1232;
const MAX_QUERY_BYTES = 4096;
const GOOD = dns.encode({ id: 7, questions: [{ name: "web.service.consul", type: "A" }] });

const NAMES = {
  start: [
    "«label».«kind».consul",
    "«label».«label».«kind».dc1.consul",
    "«label».service.consul",
    "consul",
    "«label»",
  ],
  label: ["web", "WEB", "many", "n", "_web", "_tcp", "a", "7f000001", "__proto__", "é", "x".repeat(63)],
  kind: ["service", "node", "addr", "query"],
};
const TYPES = ["A", "AAAA", "SRV", "TXT", "ANY", "NS", "SOA", "AXFR", "UNKNOWN_65"];
const ADDITIONALS = [
  { type: "OPT", name: ".", udpPayloadSize: 4096 },
  { type: "OPT", name: ".", options: [{ code: 8, ip: "127.0.0.0", sourcePrefixLength: 24 }] },
  { type: "TXT", name: "a", data: ["b", "c"] },
  { type: "SRV", name: "a", data: { port: 1, target: "b" } },
  { type: "NSEC", name: "a", data: { nextDomain: "b", rrtypes: ["A"] } },
];

export function generate(random) {
  const query = dns.encode({
    id: random.below(0x10000),
    questions: [{ name: expand(NAMES, random), type: random.pick(TYPES) }],
    additionals: random.some(2, () => random.pick(ADDITIONALS)),
  });
  // Changes in place keep the lengths right, and so get further into the message.
  if (random.oneIn(2)) return bytes(random.mutate(query.toString("latin1")).slice(0, 2 * MAX_QUERY_BYTES));
  query[random.below(query.length)] = random.pick([0, 0xc0, 0xff, random.below(256)]);
  return query;
}

export async function start(directory) {
  const errors = [];
  const log = { debug() {}, info() {}, warn() {}, error: (message) => errors.push(message) };
  const registry = await EmbeddedRegistry.open({ dataDir: new DataDir(directory), node: "n", log });
  await registry.register({ Name: "web", Address: "127.0.0.2", Port: 80, Tags: ["a"] });
  for (let n = 0; n < 40; n++)
    await registry.register({ Name: "many", ID: `m${n}`, Address: `127.0.1.${n}` });
  const server = await serveDns(registry, { host: HOST, port: 0 }, log);
  const udp = createSocket("udp4");
  udp.connect(server.port, HOST);
  await once(udp, "connect");
  const close = async () => {
    udp.close();
    await server.close();
    await registry.close();
  };
  return { udp, port: server.port, errors, close };
}

async function askUdp(udp, message) {
  udp.send(message);
  return (await once(udp, "message"))[0];
}

const framed = (message) => Buffer.concat([Uint8Array.of(message.length >> 8, message.length), message]);

/** Everything that the server says until it closes. */
async function askTcp(port, pieces) {
  const socket = connect({ port, host: HOST, noDelay: true });
  const received = [];
  // The server resets a connection that carries anything but queries.
  socket.on("data", (chunk) => received.push(chunk)).on("error", () => {});
  const closed = new Promise((resolve) => socket.on("close", resolve));
  for (const piece of pieces) await new Promise((resolve) => socket.write(piece, resolve));
  socket.end();
  await closed;
  return Buffer.concat(received);
}

function checkAnswer(query, answer) {
  const { id, type, rcode } = dns.decode(answer);
  assert.deepEqual([id, type], [query.readUInt16BE(0), "response"], "the answer is not to this query");
  assert.notEqual(rcode, "SERVFAIL", "the server failed");
  return rcode !== "FORMERR";
}

function checkGood(answer) {
  assert.equal(dns.decode(answer).answers[0]?.data, "127.0.0.2", "a good query gets a wrong answer");
}

export async function check(input, random, { udp, port, errors }) {
  const isQuery = input.length >= 12 && input[2] < 0x80;
  let accepted = false;
  if (isQuery) {
    const answer = await askUdp(udp, input);
    assert.ok(answer.length <= MAX_UDP_BYTES, "an answer is too large for UDP");
    accepted = checkAnswer(input, answer);
  } else udp.send(input);
  checkGood(await askUdp(udp, GOOD));

  // Few enough that closed connections do not use up the ports.
  if (random.oneIn(40)) await askTcp(port, random.split(input));
  if (random.oneIn(20) && isQuery && input.length <= MAX_QUERY_BYTES) {
    const answers = await askTcp(port, random.split(Buffer.concat([framed(input), framed(GOOD)])));
    const second = 2 + answers.readUInt16BE(0);
    checkAnswer(input, answers.subarray(2, second));
    checkGood(answers.subarray(second + 2));
  }
  assert.deepEqual(errors.splice(0), [], "the server logged an error");
  return accepted;
}

/** The question is outside `consul`, so no registry is asked. `records` come in the additional section. */
function withRecords(records) {
  const head = dns.encode({ questions: [{ name: "a", type: "A" }] });
  head.writeUInt16BE(records.length, 10);
  return Buffer.concat([head, ...records]);
}

const EMPTY_RECORD = bytes("\xff\x00\x00\x01\x00\x00\x00\x00\x00\x00");

/** Each name is a pointer to the one before it. */
function pointerChain(n) {
  return withRecords(
    Array.from({ length: n }, (_, at) => {
      const previous = at === 0 ? 12 : 19 + (at - 1) * 12;
      return Buffer.concat([Uint8Array.of(0xc0 | (previous >> 8), previous), EMPTY_RECORD]);
    }),
  );
}

const answer = (message) => respond(undefined, message, "udp", console);

export const shapes = {
  "additional records": [
    30,
    (n) => withRecords(Array(n).fill(Buffer.concat([bytes("\0"), EMPTY_RECORD]))),
    answer,
  ],
  "a chain of pointers": [33, pointerChain, answer],
  labels: [12, (n) => dns.encode({ questions: [{ name: `${"a.".repeat(n)}b`, type: "A" }] }), answer],
};

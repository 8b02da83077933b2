import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import type { Answer, OptAnswer } from "dns-packet";
import fc from "fast-check";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { respond } from "../../../src/registry/embedded/dns/respond.js";
import { askTcp, askUdp, question } from "../../support/dns-client.js";
import { openRegistry, startRegistry, type TestRegistry } from "../../support/registry.js";

let registry: TestRegistry;
beforeAll(async () => {
  registry = await openRegistry();
  await Promise.all([
    registry.register({ Name: "six", Address: "::1", Port: 6, Tags: ["V1.2"] }),
    registry.register({ Name: "named", Address: "db.example.test", Port: 7 }),
    ...Array.from({ length: 30 }, (_, n) =>
      registry.register({ Name: "many", ID: `many-${n}`, Address: `127.0.1.${n}` }),
    ),
  ]);
});
afterAll(() => registry.close());

const ask = (name: string, type: string) => askUdp(registry.dnsPort, question(name, type));
const data = (records: Answer[] = []) => records.map((record) => "data" in record && record.data);
const edns = (udpPayloadSize: number, ednsVersion = 0) => ({
  additionals: [{ type: "OPT", name: ".", udpPayloadSize, ednsVersion } as OptAnswer],
});
const SIX = `${"0".repeat(31)}1.addr.dc1.consul`;

test.each([
  ["six.service.consul", "AAAA", ["::1"]],
  ["six.service.consul", "ANY", ["::1"]],
  ["six.service.consul", "A", []],
  ["six.service.consul", "UNKNOWN_65", []],
  ["v1.2.six.service.dc1.consul", "AAAA", ["::1"]],
  ["six.service.consul", "SRV", [{ priority: 1, weight: 1, port: 6, target: SIX }]],
  [SIX, "AAAA", ["::1"]],
  ["named.service.consul", "A", ["db.example.test"]],
  ["named.service.consul", "SRV", [{ priority: 1, weight: 1, port: 7, target: "db.example.test" }]],
  ["consul.service.consul", "A", ["127.0.0.1"]],
  ["consul", "NS", ["node-1.node.dc1.consul"]],
  ["consul", "SOA", [expect.objectContaining({ mname: "ns.consul" })]],
])("%s %s", async (name, type, expected) => {
  const { rcode, answers } = await ask(name, type);
  expect([rcode, data(answers)]).toEqual(["NOERROR", expected]);
});

test.each([
  "v9.six.service",
  "six.service.dc2",
  "other.node",
  "zz.addr",
  "six.constructor",
  "__proto__.service",
])("%s.consul does not exist", async (name) =>
  expect((await ask(`${name}.consul`, "A")).rcode).toBe("NXDOMAIN"),
);

test("a warning lowers the weight, and a critical instance is left out", async () => {
  await registry.registerChecked({ Name: "web", Port: 1, Weights: { Passing: 9, Warning: 2 } });
  await registry.setStatus("web", "warning");
  expect(data((await ask("web.service.consul", "SRV")).answers)).toMatchObject([{ weight: 2 }]);
  await registry.setStatus("web", "critical");
  expect((await ask("web.service.consul", "SRV")).rcode).toBe("NXDOMAIN");
});

test("a long answer is cut over UDP, and whole with EDNS or TCP, in a new order each time", async () => {
  const cut = await ask("many.service.consul", "A");
  expect([cut.flag_tc, cut.answers?.length]).toEqual([true, 13]);
  expect(cut.size).toBeLessThanOrEqual(512);
  const wide = await askUdp(registry.dnsPort, question("many.service.consul", "A", edns(4096)));
  expect([wide.flag_tc, wide.answers?.length, wide.additionals?.[0]?.type]).toEqual([false, 30, "OPT"]);
  const query = question("many.service.consul", "A");
  const [first, second] = (await askTcp(registry.dnsPort, query, query)).map(({ answers }) => data(answers));
  expect(first).toHaveLength(30);
  expect(first).not.toEqual(second);
  expect(first?.toSorted()).toEqual(second?.toSorted());
});

test("bad queries get an error, and a response or a scrap gets nothing", async () => {
  const loop = Buffer.concat([question("a", "A").subarray(0, 12), Uint8Array.of(0xc0, 12, 0, 1, 0, 1)]);
  expect((await askUdp(registry.dnsPort, loop)).rcode).toBe("FORMERR");
  expect((await askUdp(registry.dnsPort, question("consul", "SOA", { flags: 5 << 11 }))).rcode).toBe(
    "NOTIMP",
  );
  const newer = await askUdp(registry.dnsPort, question("consul", "SOA", edns(512, 1)));
  expect(newer.additionals).toMatchObject([{ extendedRcode: 1 }]);
  const ignored = [Buffer.of(1, 2, 3), question("example.test", "A", { type: "response", id: 1 })];
  expect((await askUdp(registry.dnsPort, ...ignored, question("consul", "SOA"))).id).toBe(7);
});

test("no damage to a query makes it fail", async () => {
  const edits = fc.array(fc.tuple(fc.integer({ min: 3, max: 46 }), fc.nat(255)), { maxLength: 4 });
  const fail = (message: string) => expect.fail(message);
  const log = { debug: fail, info: fail, warn: fail, error: fail };
  const answered = fc.asyncProperty(edits, async (changes) => {
    const query = question("many.service.consul", "SRV", edns(512));
    for (const [at, byte] of changes) query[at] = byte;
    expect((await respond(registry.registry, query, "udp", log))?.length).toBeLessThanOrEqual(1232);
  });
  await fc.assert(answered, { seed: 1, numRuns: 500 });
});

test("a TCP query that is too large ends the connection", async () => {
  const socket = connect(registry.dnsPort, "127.0.0.1");
  socket.write(Uint8Array.of(0xff, 0xff));
  expect(await socket.toArray()).toEqual([]);
});

test("a busy port names its key", async () => {
  await expect(startRegistry({ address: registry.address })).rejects.toThrow(/\(registry\.address\).*in use/);
  const udp = createSocket("udp4").bind(0, "127.0.0.1");
  onTestFinished(() => void udp.close());
  await once(udp, "listening");
  const busy = startRegistry({ dns_address: `127.0.0.1:${udp.address().port}` });
  await expect(busy).rejects.toThrow(/\(registry\.dns_address\).*in use/);
});

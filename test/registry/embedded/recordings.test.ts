import { readFileSync } from "node:fs";
import type { Answer } from "dns-packet";
import { afterAll, beforeAll, expect, test } from "vitest";
import { askTcp, askUdp, question } from "../../support/dns-client.js";
import { openRegistry, type TestRegistry } from "../../support/registry.js";

interface Exchange {
  note: string;
  request: { method: string; path: string; body?: unknown };
  response: { status: number; headers: Record<string, string>; body: unknown; waited_ms?: number };
}

const fixture = (name: string) =>
  readFileSync(new URL(`../../fixtures/consul/${name}`, import.meta.url), "utf8");

let registry: TestRegistry;
beforeAll(async () => {
  registry = await openRegistry();
});
afterAll(() => registry.close());

/** Blanks what differs from run to run: indexes, the node's ID, and the order of a service's tags. */
function comparable(body: unknown) {
  return JSON.parse(JSON.stringify(body), (key, value) => {
    if (key === "CreateIndex" || key === "ModifyIndex") return value > 0;
    if (key === "ID" && /^[\da-f-]{36}$/.test(value)) return "uuid";
    return key === "web" ? value.toSorted() : value;
  });
}

test("the recorded HTTP exchanges, in order", async () => {
  const ourIndex = new Map<string, string>();
  for (const { note, request, response: recorded } of JSON.parse(fixture("http.json")) as Exchange[]) {
    const path = request.path
      .replace(/(?<=index=)\d+/, (index) => ourIndex.get(index) ?? index)
      .replace("wait=1s", "wait=50ms");
    const body = typeof request.body === "object" ? JSON.stringify(request.body) : (request.body as string);
    const response = await fetch(registry.url + path, { method: request.method, body });
    const headers = Object.fromEntries(
      [...response.headers].filter(([name]) => /^(x-consul-|content-type)/.test(name)),
    );
    const expected: Record<string, unknown> = { ...recorded.headers };
    const index = recorded.headers["x-consul-index"];
    if (index) {
      expected["x-consul-index"] =
        (recorded.waited_ms && ourIndex.get(index)) || expect.stringMatching(/^[1-9]\d*$/);
      ourIndex.set(index, headers["x-consul-index"] ?? "");
    }
    const answer =
      headers["content-type"] === "application/json" ? await response.json() : await response.text();
    expect.soft({ status: response.status, headers, body: comparable(answer) }, note).toEqual({
      status: recorded.status,
      headers: expected,
      body: comparable(recorded.body),
    });
  }
});

/** A record as dig prints it. */
function line(record: Answer) {
  const start = `${record.name}. ${"ttl" in record && record.ttl} IN ${record.type}`;
  if (record.type === "TXT") return `${start} "${record.data}"`;
  if (record.type === "SRV") {
    const { priority, weight, port, target } = record.data;
    return `${start} ${priority} ${weight} ${port} ${target}.`;
  }
  if (record.type !== "SOA") return `${start} ${"data" in record && record.data}`;
  const { mname, rname, refresh, retry, expire, minimum } = record.data;
  return `${start} ${mname}. ${rname}. serial ${refresh} ${retry} ${expire} ${minimum}`;
}

const dnsCases = fixture("dns.txt")
  .split("\n## ")
  .slice(1)
  .map((block) => block.trim().split("\n"));

test.each(dnsCases)("DNS, in the state that they end in: %s", async (asked, status, ...records) => {
  const [name = "", type = ""] = asked.split(" ");
  const expected = records.map((record) => record.replace(/\s+/g, " ").replace(/\d{10}/, "serial")).sort();
  const query = question(name, type);
  const answers = [await askUdp(registry.dnsPort, query), ...(await askTcp(registry.dnsPort, query))];
  expect(answers).toHaveLength(2);
  for (const { rcode, answers: found = [], authorities = [], additionals = [] } of answers) {
    expect(`status: ${rcode}`).toBe(status);
    expect([...found, ...authorities, ...additionals].map(line).sort()).toEqual(expected);
  }
});

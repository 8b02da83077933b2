import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import type { Registry } from "../../../src/registry/port.js";
import { answering, scripted } from "../../support/consul-client.js";

interface Recording {
  note: string;
  request: { method: string; path: string };
  response: { status: number; headers: Record<string, string>; body: unknown };
}
type Ask = (client: Registry) => Promise<unknown>;

const recordings: Recording[] = JSON.parse(
  readFileSync(new URL("../../fixtures/consul/http.json", import.meta.url), "utf8"),
);

async function replay(note: string) {
  const { request, response } = recordings.find((each) => each.note === note) as Recording;
  const body =
    response.headers["content-type"] === "application/json"
      ? JSON.stringify(response.body)
      : String(response.body);
  const { agent, client } = await scripted(answering(response.status, body, response.headers));
  const sent = () => agent.queries.map(({ method, target }) => ({ method, path: target }));
  return { client, sent, request: { method: request.method, path: request.path }, response };
}

const SHOP = "gateway/applications/shop";
const whole = (body: unknown) => body;

it.each<[string, Ask, ((body: unknown) => unknown)?]>([
  ["an empty prefix is 404 and still carries an index", (client) => client.keys("gateway/"), () => []],
  ["values are base64; a folder has null", (client) => client.keys("gateway/")],
  ["one key", (client) => client.key(SHOP), (body) => (body as unknown[])[0]],
  ["a missing key", (client) => client.key("nothing"), () => undefined],
  [
    "a blocking query that times out returns the same index",
    (client) => client.keys("gateway/", { index: 15n, waitMs: 1000 }),
  ],
  ["an unknown service is 200 and an empty list", (client) => client.health("web")],
  ["a new check starts critical; Service.Address may be empty", (client) => client.health("web")],
  ["maintenance is a critical check", (client) => client.checks("critical")],
  ["all checks", (client) => client.checks("any")],
  ["checks of one service", (client) => client.checksOf("db")],
  ["services with the union of their tags", (client) => client.services()],
  ["nodes", (client) => client.nodes()],
  ["stale read", (client) => client.health("db", { maxStaleMs: 1000 })],
])("reads: %s", async (note, ask, valueIn = whole) => {
  const { client, sent, request, response } = await replay(note);
  const index = BigInt(String(response.headers["x-consul-index"]));
  expect(await ask(client)).toEqual({ value: valueIn(response.body), index });
  expect(sent()).toEqual([request]);
});

it.each<[string, Ask, unknown]>([
  ["write a key", (client) => client.putKey(SHOP, "{}"), true],
  ["check-and-set on a key that exists", (client) => client.putKey(SHOP, "x", { cas: 0 }), false],
  ["delete a key", (client) => client.deleteKey(SHOP), true],
  ["TTL update", (client) => client.updateCheck("service:web-1", "passing", "fine"), true],
  ["service maintenance on", (client) => client.setMaintenance("web-2", true, "upgrade"), undefined],
  ["service maintenance off", (client) => client.setMaintenance("web-2", false), undefined],
  ["datacenters", (client) => client.datacenters(), ["dc1"]],
  ["deregister twice", (client) => client.deregister("db-1"), undefined],
])("asks: %s", async (note, ask, expected) => {
  const { client, sent, request } = await replay(note);
  expect(await ask(client)).toEqual(expected);
  expect(sent()).toEqual([request]);
});

it.each<[string, Ask]>([
  ["no name", (client) => client.register({ Name: "" })],
  ["an unknown datacenter", (client) => client.health("db", { datacenter: "nowhere" })],
])("passes on the status and the message: %s", async (note, ask) => {
  const { client, response } = await replay(note);
  const message = expect.stringContaining(String(response.body));
  await expect(ask(client)).rejects.toMatchObject({ status: response.status, message });
});

it("knows an unknown check by its message", async () => {
  const { client } = await replay("an unknown check");
  expect(await client.updateCheck("nothing", "passing")).toBe(false);
});

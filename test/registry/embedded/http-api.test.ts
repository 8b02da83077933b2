import { once } from "node:events";
import { request } from "node:http";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { answerTo } from "../../support/answer.js";
import { openRegistry, startRegistry, type TestRegistry } from "../../support/registry.js";

let registry: TestRegistry;
beforeAll(async () => {
  registry = await openRegistry();
  await registry.registerChecked({ Name: "web", ID: "a", Port: 1, Tags: ["x", "y"], Meta: { "a-b": "c" } });
  await registry.register({ Name: "web", ID: "b", Port: 2, Tags: ["x"] });
});
afterAll(() => registry.close());

async function send(
  line: string,
  body?: string | Uint8Array,
  headers: Record<string, string> = {},
  to = registry,
) {
  const [method, path] = line.split(" ");
  const answer = await answerTo(request(`${to.url}/v1/${path}`, { method, headers }).end(body));
  return { ...answer, text: answer.bytes.toString() };
}
const get = async (path: string) => JSON.parse((await send(`GET ${path}`)).text);
const ids = async (query: string) =>
  (await get(`health/service/web?${query}`))
    .map((one: { Service: { ID: string } }) => one.Service.ID)
    .join("");

test("any bytes under any key come back, and never as a page", async () => {
  const key = encodeURIComponent("ü ?%\n/__proto__");
  const value = Buffer.from("<script>\xff\0", "latin1");
  await send(`PUT kv/${key}?flags=7`, value, { "Content-Type": "application/x-www-form-urlencoded" });
  const headers = { "content-type": "text/plain", "x-content-type-options": "nosniff" };
  expect(await send(`GET kv/${key}?raw`)).toMatchObject({ bytes: value, headers });
  const [entry] = await get(`kv/${key}`);
  expect(entry).toMatchObject({ Key: decodeURIComponent(key), Flags: 7 });
  expect((await send(`DELETE kv/${key}?cas=${entry.ModifyIndex + 1}`)).text).toBe("false");
  expect((await send(`DELETE kv/${key}?cas=${entry.ModifyIndex}`)).text).toBe("true");
});

test("a blocking query ends with a write, or when its client leaves, and waits ten minutes at most", async () => {
  const reads = vi.spyOn(registry.registry, "key");
  onTestFinished(() => reads.mockRestore());
  const index = (await send("GET kv/awaited")).headers["x-consul-index"];
  const waiting = send(`GET kv/awaited?raw&index=${index}`);
  await expect.poll(() => reads.mock.calls.length).toBe(2);
  const leaving = request(`${registry.url}/v1/kv/awaited?index=${index}&wait=9h`)
    .on("error", () => {})
    .end();
  await expect.poll(() => reads.mock.calls.length).toBe(3);
  expect(reads.mock.lastCall?.[1]?.waitMs).toBeLessThanOrEqual(637_500);
  leaving.destroy();
  await expect.poll(() => reads.mock.settledResults[2]?.type).toMatch(/fulfilled|rejected/);
  await registry.put("awaited", "here");
  expect((await waiting).text).toBe("here");
});

test.each([
  ["tag=x&tag=Y", "a"],
  ["node-meta=consul-network-segment:&cached", "ab"],
  ["node-meta=rack:1", ""],
  ["dc=dc1&passing=1&consistent&pretty", "ab"],
])("?%s", async (query, expected) => expect(await ids(query)).toBe(expected));

test.each([
  ["Service.Port == 2", "b"],
  ["y in Service.Tags", "a"],
  ['Service.Tags not contains "y"', "b"],
  ['Service.Meta["a-b"] == `c`', "a"],
  ["Service.Meta.other != c", "ab"],
  ["Service.Meta is empty", "b"],
  ["constructor in Service.Meta or Service.Meta.toString is not empty", ""],
  ["Checks.Type == ttl", "a"],
  ['Service.ID matches "(?i)^(A+)+$"', "a"],
  ["Service.ID == a or Service.ID == b and Service.Port == 9", "a"],
  ["not (Service.ID == a or Service.Port == 9) and Node.Node == node-1", "b"],
])("the filter %s", async (filter, expected) => {
  expect(await ids(`filter=${encodeURIComponent(filter)}`)).toBe(expected);
});

test.each([
  ["Nothing == 1", 'Selector "Nothing" is not valid'],
  ["ID ==", "expected a selector or a value at character 6"],
  ["ID matches `(`", "missing closing )"],
  ["ID matches `a{999}b{999}c{999}`", "too large"],
  ["(".repeat(40), "deeper than 32"],
  ["a".repeat(4097), "longer than 4096"],
])("bad filter %#", async (filter, message) => {
  const answer = await send(`GET agent/services?filter=${encodeURIComponent(filter)}`);
  expect(answer).toMatchObject({ status: 500, text: expect.stringContaining(message) });
});

test.each([
  ["GET kv/", 400, "Missing key name"],
  ["GET kv/%ff", 400, "percent-encoded"],
  ["GET kv/a?index=x", 400, "Invalid index"],
  ["GET kv/a?wait=5", 400, "Invalid wait time"],
  ["GET kv/a?stale&consistent", 400, "conflicting"],
  ["PUT kv/a?cas=-1", 500, "cas"],
  ["PUT kv/a?dc=dc2", 500, "No path to datacenter"],
  ["PUT agent/service/register", 400, "Request decode failed"],
  ["PUT agent/maintenance", 400, "Missing value for enable"],
  ["GET agent/service/nothing", 404, "unknown service ID"],
  ["GET agent/service/register", 405, "method GET not allowed"],
  ["POST kv/a", 405, "method POST not allowed"],
  ["PUT kv/a?acquire=1", 501, "use Consul"],
  ["PUT session/create", 501, "use Consul"],
])("%s is %i", async (line, status, message) => {
  expect(await send(line)).toMatchObject({ status, text: expect.stringContaining(message) });
});

test("registering again drops the other checks only on request", async () => {
  await registry.registerChecked({ Name: "again" });
  await send("PUT agent/service/register", '{"Name":"again"}');
  expect(await get("health/checks/again")).toHaveLength(1);
  await send("PUT agent/service/register?replace-existing-checks", '{"Name":"again"}');
  expect(await get("health/checks/again")).toEqual([]);
});

test("a body over 512 KiB is refused before it ends", async () => {
  expect((await send("PUT kv/big", Buffer.alloc(512 * 1024))).status).toBe(200);
  for (const [headers, size] of [
    [{ "Content-Length": "9999999999" }, 1],
    [{}, 512 * 1024 + 1],
  ] as const) {
    const upload = request(`${registry.url}/v1/kv/big`, { method: "PUT", headers }).on("error", () => {});
    upload.write(Buffer.alloc(size));
    expect((await once(upload, "response"))[0].statusCode).toBe(413);
    upload.destroy();
  }
});

test("pages of other sites are refused", async () => {
  expect((await send("PUT kv/guarded", "x", { Origin: "http://example.test" })).status).toBe(403);
  expect((await send("PUT kv/guarded", "x", { Host: "example.test" })).status).toBe(403);
  expect((await send("GET kv/guarded")).status).toBe(404);
});

test("a token is required in one of its three places", async () => {
  const guarded = await startRegistry({ token: "s3cret" });
  const status = async (query: string, headers = {}) =>
    (await send(`GET agent/self${query}`, undefined, headers, guarded)).status;
  expect([
    await status(""),
    await status("?token=s3cre"),
    await status("", { "X-Consul-Token": "x" }),
  ]).toEqual([403, 403, 403]);
  expect(await status("?token=s3cret")).toBe(200);
  expect(await status("", { "X-Consul-Token": "s3cret" })).toBe(200);
  expect(await status("", { Authorization: "Bearer s3cret" })).toBe(200);
});

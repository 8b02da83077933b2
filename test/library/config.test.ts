import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { createAuthority } from "../support/certificates.js";
import { tempDir } from "../support/gateway.js";
import { routeTo, startInProcess, statusOf } from "../support/library.js";

const NOWHERE = "http://127.0.0.1:1";
const BAD = { applications: { a: { routing: { path: "/a" }, backend: { url: 3 } }, b: { routing: {} } } };

function fileWith(config: object, path = join(tempDir(), "gateway.json")) {
  writeFileSync(path, JSON.stringify(config));
  return path;
}

const withoutPlace = (lines: string[]) => lines.map((line) => line.replace(/^\S+ /, ""));

test("an object has the same problems as its file, all of them in the message", async () => {
  const ofObject = await startInProcess({ config: BAD }).catch((error) => error);
  const ofFile = await startInProcess({ config: fileWith(BAD) }).catch((error) => error);
  expect(ofObject.message).toMatch(/config: error: applications\.a\.backend\.url: .*applications\.b/s);
  expect(withoutPlace(ofObject.problems)).toEqual(withoutPlace(ofFile.problems));
});

test("an object has the same warnings as its file", async () => {
  const config = { ...routeTo(NOWHERE), proxy: { nonsense: 1 } };
  const { messages } = await startInProcess({ config });
  expect(messages).toEqual([expect.stringMatching(/warning: .*nonsense/)]);
  expect(withoutPlace(messages)).toEqual(
    withoutPlace((await startInProcess({ config: fileWith(config) })).messages),
  );
});

test("an object is no template", async () => {
  const token = "{{ .Env.HOME }}";
  const { adminUrl, messages } = await startInProcess({ config: { admin: { token } }, adminPort: 0 });
  expect(await statusOf(`${adminUrl}/status`, { headers: { Authorization: `Bearer ${token}` } })).toBe(200);
  expect(messages).toContainEqual(expect.stringMatching(/admin\.token: .*not expanded/));
});

test("an object is copied during the call, and left as it was", async () => {
  const backend = await startBackend();
  const config = routeTo(backend.url);
  const starting = startInProcess({ config });
  config.applications.shop.routing.path = "/next";
  const gateway = await starting;
  expect(await statusOf(`${gateway.url}/shop`)).toBe(200);
  expect(config).toEqual(routeTo(backend.url, "/next"));

  const reloading = gateway.reload(config);
  config.applications.shop.routing.path = "/later";
  await reloading;
  await gateway.reload();
  expect(await statusOf(`${gateway.url}/next`)).toBe(200);
});

const circle: Record<string, unknown> = {};
circle.self = circle;
const doubled = (levels: number): unknown =>
  levels === 0 ? "x".repeat(99) : Array(2).fill(doubled(levels - 1));

test.each([
  [/zone: is a function/, { zone: () => "a" }],
  [/applications: is an instance of Map/, { applications: new Map() }],
  [/tls\.port: is NaN/, { tls: { port: Number.NaN } }],
  [/logging\[0\]: is undefined/, { logging: [undefined] }],
  [/applications\.self: contains itself/, { applications: circle }],
  [/larger than the limit/, { zone: doubled(50) }],
])("what no file could hold is refused: %s", async (message, config) => {
  await expect(startInProcess({ config })).rejects.toThrow(message);
});

test.each([
  [{ config: undefined }, '"config" must be'],
  [{ config: {}, port: "80" }, '"port" must be'],
  [{ config: {}, adminPort: 70_000 }, '"adminPort" must be'],
  [{ config: {}, address: "" }, '"address" must be'],
  [{ config: {}, log: "debug" }, '"log" must be'],
  [{ config: {}, workers: 2 }, 'no option "workers"'],
])("the options %j are refused", async (options, message) => {
  await expect(startInProcess(options)).rejects.toThrow(message);
});

test("a bad reload rejects and keeps the last good configuration, and a good one is in force at once", async () => {
  const backend = await startBackend();
  const { url, reload } = await startInProcess({ config: routeTo(backend.url) });
  await expect(reload(BAD)).rejects.toThrow(/applications\.a.*applications\.b/s);
  expect(await statusOf(`${url}/shop`)).toBe(200);
  await Promise.all([reload(routeTo(backend.url, "/first")), reload(routeTo(backend.url, "/last"))]);
  const statuses = await Promise.all(["shop", "first", "last"].map((path) => statusOf(`${url}/${path}`)));
  expect(statuses).toEqual([404, 404, 200]);
});

test("a reload whose TLS port is busy rejects and changes nothing", async () => {
  const backend = await startBackend();
  const { certFile, keyFile } = await (await createAuthority()).issue(["localhost"]);
  const tls = { port: backend.port, certificates: [{ cert_file: certFile, key_file: keyFile }] };
  const { url, reload } = await startInProcess({ config: routeTo(backend.url) });
  await expect(reload({ ...routeTo(backend.url, "/next"), tls })).rejects.toThrow(/tls\.port.*in use/);
  expect(await statusOf(`${url}/shop`)).toBe(200);
});

test("a file is watched, also one that a reload has named", async () => {
  const backend = await startBackend();
  const { url, reload } = await startInProcess({ config: {} });
  const file = fileWith(routeTo(backend.url));
  await reload(file);
  await expect(reload(join(tempDir(), "missing.json"))).rejects.toThrow(/no such file/);
  fileWith(routeTo(backend.url, "/next"), file);
  await expect.poll(() => statusOf(`${url}/next`), { timeout: 10_000 }).toBe(200);
});

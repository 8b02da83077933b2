import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { writeDefinitions } from "../../support/embedded-registry.js";
import { startGateway } from "../../support/gateway.js";
import { listenForTest } from "../../support/ports.js";
import { startRegistry } from "../../support/registry.js";
import { handlerFiles } from "../../support/watch-handler.js";

const folderOf = (watches: object[], dir?: string) => writeDefinitions({ "w.json": { watches } }, dir);

test("a handler can ask the registry, and its output is logged within bounds", async () => {
  const args = [process.execPath, process.env.SERVICEGATEWAY_BIN, "watch", "-type=services"];
  const { logged } = await startRegistry({
    token: "secret",
    config_dir: folderOf([
      { type: "nodes", args },
      { type: "nodes", handler: "head -c 1000000 /dev/zero | tr '\\0' x" },
    ]),
  });
  await expect.poll(() => logged).toContain('w.json watches[0]:     "consul": []');
  await expect.poll(() => logged).toContain("w.json watches[1]: (output cut at 16 KiB)");
  expect(logged.join("").length).toBeLessThan(17_000);
  expect(logged.join("")).not.toMatch(/the handler/);
});

test("a reload starts new watches, stops removed ones and leaves the rest alone", async () => {
  const [kept, gone, added] = [handlerFiles(), handlerFiles(), handlerFiles()];
  const on = ({ record }: typeof kept) => ({ type: "key", key: "a", handler: record });
  const counts = () => [kept, gone, added].map(({ runs }) => runs().length);
  const dir = folderOf([on(gone), on(kept)]);
  const { reload, put } = await startRegistry({ config_dir: dir });
  await expect.poll(counts).toEqual([1, 1, 0]);
  folderOf([on(kept), on(added)], dir);
  await reload();
  await expect.poll(counts).toEqual([1, 1, 1]);
  folderOf([{ type: "key" }], dir);
  await expect(reload()).rejects.toThrow(/watches\[0\]\.key/);
  await put("a", "1");
  await expect.poll(counts).toEqual([2, 1, 2]);
});

test("an HTTP handler gets the JSON, again if it fails", async () => {
  const seen: unknown[] = [];
  const server = createServer(async (request, response) => {
    const { method, headers } = request;
    const count = seen.push([method, headers["x-foo"], headers["x-consul-index"], await text(request)]);
    response.writeHead(count === 1 ? 503 : 204).end();
  });
  const { port } = await listenForTest(server);
  const http_handler_config = { path: `http://127.0.0.1:${port}/`, header: { "x-foo": ["a", "b"] } };
  const { logged } = await startRegistry({
    config_dir: folderOf([{ type: "services", handler_type: "http", http_handler_config }]),
  });
  const expected = ["POST", "a, b", expect.stringMatching(/^\d+$/), '{"consul":[]}\n'];
  await expect.poll(() => seen).toEqual([expected, expected]);
  expect(logged).toContainEqual(expect.stringMatching(/the handler answered 503/));
});

test("shutdown ends handlers, while a daemon lives on and can still print", async () => {
  const { path, lines, until } = handlerFiles();
  const daemon = `(${until("go")}; echo out && echo alive > ${path("daemon")}) & printf started`;
  const config_dir = folderOf([
    { type: "nodes", handler: daemon },
    { type: "nodes", handler: `echo pid=$$; ${until("never")}` },
  ]);
  const gateway = await startGateway({
    registry: { address: "127.0.0.1:0", dns_address: "127.0.0.1:0", config_dir },
  });
  // A last line without its end is logged only when the run is over.
  await gateway.waitForOutput(/watches\[0\]: started/);
  const [, pid] = await gateway.waitForOutput(/pid=(\d+)\n/);
  expect(await gateway.stop()).toBe(0);
  expect(() => process.kill(Number(pid), 0)).toThrow(/ESRCH/);
  writeFileSync(path("go"), "");
  await expect.poll(() => lines("daemon")).toEqual(["alive"]);
});

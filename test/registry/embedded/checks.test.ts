import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import type { ServerResponse } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { echo, startBackend } from "../../support/backend.js";
import { createAuthority } from "../../support/certificates.js";
import { openEmbedded, writeDefinitions } from "../../support/embedded-registry.js";
import { tempDir } from "../../support/gateway.js";
import { listenForTest } from "../../support/ports.js";

async function withCheck(definition: object) {
  const opened = await openEmbedded();
  await opened.registry.register({ Name: "web", Check: { CheckID: "it", ...definition } });
  return {
    ...opened,
    status: () => opened.status("it"),
    output: async () => (await opened.check("it"))?.Output,
  };
}

const withScript = (definition: object) =>
  openEmbedded({
    configDir: writeDefinitions({ "a.json": { check: { name: "it", interval: "1h", ...definition } } }),
  });

test("a healthy service is never shown as critical after a restart", async () => {
  const { url } = await startBackend();
  const { registry, dir } = await withCheck({ HTTP: url, Interval: "1h" });
  await registry.close();
  expect(await (await openEmbedded({ dir })).status("it")).toBe("passing");
});

test("an HTTP check passes on 2xx, warns on 429 and is otherwise critical", async () => {
  let code = 0;
  const { url } = await startBackend((_, response) => response.writeHead(code || 500).end());
  const { status } = await withCheck({ HTTP: url, Interval: "20ms" });
  for (const [next, expected] of [
    [204, "passing"],
    [429, "warning"],
    [404, "critical"],
  ] as const) {
    code = next;
    await expect.poll(status).toBe(expected);
  }
});

test("an HTTP check runs at once, with its method, headers and body, and follows redirects unless told not to", async () => {
  const { url } = await startBackend((request, response) =>
    request.url === "/" ? response.writeHead(307, { location: "/next" }).end() : echo(request, response),
  );
  const definition = {
    HTTP: url,
    Interval: "1h",
    Method: "POST",
    Header: { "X-Key": ["k"], Host: ["web"] },
    Body: "ping",
  };
  const { output } = await withCheck(definition);
  await expect.poll(output).toMatch(/200 OK/);
  expect(JSON.parse((await output())?.split("Output: ")[1] ?? "")).toMatchObject({
    method: "POST",
    url: "/next",
    headers: { "x-key": "k", host: "web" },
    body: "ping",
  });
  await expect.poll((await withCheck({ ...definition, DisableRedirects: true })).output).toMatch(/307/);
});

test("an HTTP check that gets no answer times out", async () => {
  const { url } = await startBackend(() => {});
  const { status, output } = await withCheck({
    HTTP: url,
    Interval: "1h",
    Timeout: "50ms",
    Status: "passing",
  });
  await expect.poll(status).toBe("critical");
  expect(await output()).toMatch(/Timed out \(50ms\)/);
});

test("an HTTPS check verifies the certificate unless told not to", async () => {
  const { port } = await listenForTest(
    createSecureServer(await (await createAuthority()).issue(["127.0.0.1"]), echo),
  );
  const definition = { HTTP: `https://127.0.0.1:${port}`, Interval: "1h" };
  await expect.poll((await withCheck(definition)).output).toMatch(/certificate/);
  await expect.poll((await withCheck({ ...definition, TLSSkipVerify: true })).status).toBe("passing");
});

test("the status changes after enough runs in a row, and other runs raise no index", async () => {
  const waiting: ServerResponse[] = [];
  const { url } = await startBackend((_, response) => waiting.push(response));
  const { registry, status } = await withCheck({
    HTTP: url,
    Interval: "10ms",
    SuccessBeforePassing: 2,
    FailuresBeforeCritical: 2,
  });
  const nextRun = () => expect.poll(() => waiting.length, { interval: 5 }).toBe(1);
  const statuses = [];
  const indexes = new Set<bigint>();
  await nextRun();
  for (const code of [200, 200, 500, 201, 202, 500, 500]) {
    waiting.pop()?.writeHead(code).end();
    await nextRun();
    statuses.push(await status());
    indexes.add((await registry.health("web")).index);
  }
  expect(statuses).toEqual(["critical", ...Array(5).fill("passing"), "critical"]);
  expect(indexes.size).toBe(3);
});

test("a TCP check follows its port, and a service that stays critical is deregistered", async () => {
  const { port, stop } = await listenForTest(createServer((socket) => socket.resume()));
  const { output, serviceIds } = await withCheck({
    TCP: `127.0.0.1:${port}`,
    Interval: "20ms",
    Status: "passing",
    DeregisterCriticalServiceAfter: "50ms",
  });
  await expect.poll(output).toMatch(/Success/);
  await stop();
  await expect.poll(serviceIds).toEqual([]);
});

test("a TTL runs out, but one longer than a timer can hold does not", async () => {
  const long = await withCheck({ TTL: "1000h", Status: "passing" });
  const { registry, status, output } = await withCheck({ TTL: "50ms" });
  await registry.updateCheck("it", "passing", "fine");
  await expect.poll(output).toMatch(/^TTL expired.*fine$/);
  expect([await status(), await long.status()]).toEqual(["critical", "passing"]);
});

test.each([
  [{ script: "echo out; exit 0" }, "passing", /^out\n$/],
  [{ script: "echo err >&2; exit 1" }, "warning", /^err\n$/],
  [{ script: "echo out; exit 2", status: "passing" }, "critical", /^out\n$/],
  [{ args: ["echo", "$HOME; exit 2"] }, "passing", /^\$HOME; exit 2\n$/],
  [{ args: ["/no/such/program"] }, "critical", /ENOENT/],
  [{ script: "yes | head -c 1000000" }, "passing", /^(y\n){2048}$/],
])("the script %j is %s", async (definition, Status, output) => {
  const { check } = await withScript(definition);
  await expect.poll(() => check("it")).toMatchObject({ Status, Output: expect.stringMatching(output) });
});

test.each(["a timeout", "closing"])("%s kills all that a script started", async (cause) => {
  const file = join(tempDir(), "pid");
  const { registry } = await withScript({
    script: `sleep 60 & echo $! > ${file}; wait`,
    timeout: cause === "closing" ? "1h" : "1s",
  });
  const pid = () => (existsSync(file) ? readFileSync(file, "utf8").trim() : "");
  await expect.poll(pid).toMatch(/\d/);
  const state = () => spawnSync("ps", ["-o", "stat=", "-p", pid()], { encoding: "utf8" }).stdout.trim();
  if (cause === "closing") {
    expect(state()).toMatch(/^[RSD]/);
    await registry.close();
  }
  await expect.poll(state).toMatch(/^(Z|$)/);
});

test.each(["Args", "script", "script_args"])("a request cannot register a script as %s", async (key) => {
  const { registry } = await openEmbedded();
  const check = { Name: "it", Interval: "1s", [key]: key === "script" ? "true" : ["true"] };
  await expect(registry.registerCheck(check)).rejects.toThrow(/Scripts are disabled/);
  await expect(registry.register({ Name: "web", Checks: [check] })).rejects.toThrow(/Scripts are disabled/);
});

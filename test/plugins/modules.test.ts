import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import {
  LOOPBACK_FLAGS,
  pathApplication,
  runCommand,
  startCommand,
  startGateway,
  tempDir,
  whenServing,
  writeConfig,
} from "../support/gateway.js";
import { pluginWith, writePlugin } from "../support/plugins.js";

const marking = (mark: string) =>
  `{ setup: () => ({ onRequest: (request) => request.headers.append("X-Seen", "${mark}") }) }`;
const answering = (text: string) =>
  `{ setup: () => ({ onRequest: () => ({ status: 200, body: "${text}" }) }) }`;
const using = (module: string) => ({
  plugins: { mine: module },
  applications: { app: { ...pathApplication("/", "http://127.0.0.1:9"), plugins: { mine: null } } },
});
const textAt = async (url: string) => (await fetch(url)).text();

test.each([1, 2])("paths and packages are found from the file's folder (%i workers)", async (workers) => {
  const dir = tempDir();
  const files = {
    "a #1.mjs": `export default ${marking("esm")}`,
    "lib/b.cjs": `module.exports = ${marking("cjs")}`,
    "lib/c.js": `exports.__esModule = true; exports.default = ${marking("compiled")}`,
    "node_modules/@acme/d/package.json": '{"type":"module","exports":{"import":"./d.js"}}',
    "node_modules/@acme/d/d.js": `export default ${marking("esm-package")}`,
    "node_modules/e/package.json": '{"exports":{"require":"./e.js"}}',
    "node_modules/e/e.js": `module.exports = ${marking("cjs-package")}`,
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeConfig(text, join(dir, name));
  }
  const backend = await startBackend();
  const plugins = { a: "./a #1.mjs", b: "lib/b.cjs", c: "./lib/c", d: "@acme/d", e: "e" };
  const app = { ...pathApplication("/", backend.url), plugins: { e: {}, a: {}, d: {}, b: {}, c: {} } };
  const file = writeConfig({ plugins, applications: { app } }, join(dir, "gateway.json"));
  const flags = [`-config=${file}`, `-data-dir=${dir}/data`, `-workers=${workers}`, ...LOOPBACK_FLAGS];
  const gateway = await whenServing(startCommand(flags));

  const { headers } = JSON.parse(await textAt(gateway.url));
  expect(headers["x-seen"]).toBe("cjs-package, esm, esm-package, cjs, compiled");
});

test.each([
  ["is missing", () => "./absent.mjs", "cannot find the module"],
  ["has a syntax error", () => writePlugin("{{"), "does not load: SyntaxError"],
  ["throws", () => writePlugin('(() => { throw new Error("boom") })()'), "does not load: Error: boom"],
  ["is no plugin", () => writePlugin("{ onRequest() {} }"), "is no plugin"],
  ["has an unknown phase", () => pluginWith("", "early"), '"phase" must be'],
])("a module that %s fails check and stops the start", async (_what, module, message) => {
  const file = writeConfig(using(module()));
  const start = [`-config=${file}`, `-data-dir=${tempDir()}`, ...LOOPBACK_FLAGS];
  for (const { status, output } of await Promise.all([runCommand(["check", file]), runCommand(start)])) {
    expect(status).toBe(1);
    expect(output).toMatch(/gateway\.json:1:\d+: error: plugins\.mine: /);
    expect(output).toContain(message);
  }
});

test.each([
  [{ plugins: { mien: {} } }, 'plugins.mien: no plugin has this name; did you mean "mine"?'],
  [{ plugins: { constructor: {} } }, "no plugin has this name"],
  [{ plugin: { mine: {} } }, 'unknown key; did you mean "plugins"?'],
  [{ plugins: { 7: {} } }, "cannot be empty or a number"],
])("check refuses %j", async (keys, message) => {
  const app = { ...pathApplication("/", "http://127.0.0.1:9"), ...keys };
  const file = writeConfig({ plugins: { mine: pluginWith("") }, applications: { app } });
  expect(await runCommand(["check", file])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(message),
  });
});

test.each([
  ["plugin.mjs", "export default", 2],
  ["plugin.cjs", "module.exports =", 1],
])(
  "a reload takes up changed code in %s, and keeps the last that loaded",
  async (name, exporting, workers) => {
    const module = writeConfig(`${exporting} ${answering("one")}`, join(tempDir(), name));
    const gateway = await startGateway(using(module), { workers });

    writeConfig(`${exporting} {{`, module);
    gateway.process.kill("SIGHUP");
    await gateway.waitForOutput(/keeping the last good configuration/);
    expect(await textAt(gateway.url)).toBe("one");

    writeConfig(`${exporting} ${answering("two")}`, module);
    gateway.process.kill("SIGHUP");
    await expect.poll(() => textAt(gateway.url)).toBe("two");
  },
);

test("workers that started while a module was broken load it once it is put back", async () => {
  const module = writePlugin(answering("one"));
  const gateway = await startGateway(using(module), { workers: 2 });
  const serving = () =>
    [...gateway.output().matchAll(/worker (\d+) is serving/g)].map(([, pid]) => Number(pid));

  writePlugin("{{", module);
  for (const pid of serving()) process.kill(pid, "SIGKILL");
  await expect.poll(() => serving().length, { timeout: 10_000 }).toBe(4);
  expect((await fetch(gateway.url)).status).toBe(500);

  writePlugin(answering("one"), module);
  gateway.process.kill("SIGHUP");
  await expect.poll(() => textAt(gateway.url)).toBe("one");
});

test("explain and routes name the plugins in their phases, and show no option", async () => {
  const plugins = { late: pluginWith(""), early: pluginWith("", "before_auth") };
  const uses = { late: { key: "s3cret" }, early: "s3cret" };
  const app = { ...pathApplication("/", "http://127.0.0.1:9"), plugins: uses };
  const gateway = await startGateway({ plugins, applications: { app } });

  for (const where of [gateway.configFile, `-admin-port=${new URL(gateway.adminUrl).port}`]) {
    const [explained, listed] = await Promise.all([
      runCommand(["explain", "/", where]),
      runCommand(["routes", where]),
    ]);
    expect(explained.stdout).toMatch(/plugins_before_auth +runs early\n.*plugins +runs late\n/s);
    expect(listed.stdout).toMatch(/plugins_before_auth\(early\).*plugins\(late\)/);
    expect(explained.output + listed.output).not.toContain("s3cret");
  }
});

import { chmodSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { runCommand } from "../../support/gateway.js";
import { openRegistry, type TestRegistry } from "../../support/registry.js";
import { workspace } from "../../support/workspace.js";

const FIXTURES = join(import.meta.dirname, "../../fixtures/templates");
const fixture = (name: string) => readFileSync(join(FIXTURES, name), "utf8");

let registry: TestRegistry;
beforeAll(async () => {
  registry = await openRegistry();
  const { kv, services } = JSON.parse(fixture("state.json"));
  for (const [key, value] of Object.entries(kv)) await registry.put(key, value);
  for (const service of services) await registry.register(service);
});
afterAll(() => registry.close());

test("renders what consul-template rendered, and runs a shared command once, after all files", async () => {
  const names = readdirSync(FIXTURES).flatMap((file) => /^(.*)\.tpl$/.exec(file)?.[1] ?? []);
  const dir = workspace(registry.address, Object.fromEntries(names.map((n) => [n, fixture(`${n}.tpl`)])));
  const args = names.map((name) => `-template=${name}:out/${name}:echo a:b $(ls out) >> ran`);
  expect(await dir.once(...args)).toMatchObject({ status: 0 });
  for (const name of names) expect(dir.read(`out/${name}`)).toBe(fixture(`${name}.out`));
  expect(statSync(dir.path("out/key")).mode & 0o777).toBe(0o644);
  expect(await dir.once(...args)).toMatchObject({ status: 0, output: "" });
  expect(dir.read("ran")).toBe("a:b haproxy health key services tree\n");
});

test("-dry prints, with the old flags too", async () => {
  const dir = workspace("", { a: '{{key "app/db/port"}} {{(node).Node.Node}} {{datacenters}}\n' });
  const flags = ["-consul", registry.address, "-retry=1s", "-max-stale=2s", "-wait=1h", "-log-level=ERR"];
  const { stdout } = await dir.once(...flags, "-dry", "-template=a", "-template=a:b:touch c");
  expect(stdout).toBe("> \n5432 node-1 [dc1]\n> b\n5432 node-1 [dc1]\n");
  expect(readdirSync(dir.path("."))).toEqual(["a"]);
});

test("keeps a template's bytes, a file's mode and a link", async () => {
  const bytes = Buffer.from([0xef, 0xbb, 0xbf, 0x61, 0x0d, 0x0a, 0xc3, 0xa9, 0xe9]);
  const dir = workspace(registry.address, { in: bytes, real: "old" });
  chmodSync(dir.path("real"), 0o660);
  symlinkSync("real", dir.path("link"));
  symlinkSync("new/file", dir.path("dangling"));
  await dir.once("-template=in:link", "-template=in:dangling");
  for (const name of ["real", "new/file"]) expect(readFileSync(dir.path(name))).toEqual(bytes);
  expect(statSync(dir.path("real")).mode & 0o777).toBe(0o660);
  expect(lstatSync(dir.path("link")).isSymbolicLink()).toBe(true);
});

test.each([
  ['\n {{secret "a"}}', /in:2:\d+: .*secret/],
  ['\n\n{{key "app/name" | parseInt}}', /in:3:\d+: /],
  ['{{file "absent"}}', /cannot read the file absent/],
  ['{{key "a/../b"}}', /cannot address/],
])("%j leaves the old file", async (text, message) => {
  const dir = workspace(registry.address, { in: text, out: "old" });
  expect(await dir.once("-template=in:out")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(message),
  });
  expect(dir.read("out")).toBe("old");
});

test("a file that cannot be written does not cost another its command", async () => {
  const dir = workspace(registry.address, { in: "x" });
  const { status, stderr } = await dir.once("-template=in:out:cp out ran", "-template=in:.");
  expect([status, dir.read("ran")]).toEqual([1, "x"]);
  expect(stderr).toContain("cannot write .: it is not a regular file");
});

test("commands that fail or hang are reported, and the others run", async () => {
  const dir = workspace(registry.address, { in: "x" });
  const templates = ["a:exit 3", "b:sleep 60", "c:cp c ran"].map((rest) => `-template=in:${rest}`);
  const { status, stderr } = await dir.once("-command-timeout=1s", ...templates);
  expect([status, dir.read("ran")]).toEqual([1, "x"]);
  expect(stderr).toMatch(/"exit 3" exited with status 3.*"sleep 60" timed out/s);
});

test("waits for a missing key, also one that names another", async () => {
  const dir = workspace(registry.address, { in: '{{key (printf "app/%s/port" (key "late"))}}' });
  const command = dir.start("-once", "-template=in:out");
  await command.waitForOutput(/in: waiting for key\("late"\)/);
  expect(dir.read("out")).toBeUndefined();
  await registry.put("late", "db");
  expect([await command.exited, dir.read("out")]).toEqual([0, "5432"]);
});

test.each([
  [[], "-template"],
  [["-template=in"], '"in" with -dry'],
  [["-template=a:x", "-template=b:./x"], "both a and b"],
  [["-wait=5s:1s"], "-wait takes"],
  [["-dedup"], "-dedup is not supported"],
  [["-exec=a", "-exec-kill-signal=SIGNOPE"], "-exec-kill-signal takes a signal"],
  [["--vault-addr=a"], "Vault"],
])("refuses %j", async (args, message) => {
  expect(await runCommand(["template", ...args])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(message),
  });
});

import { readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { kvLayout } from "../../../src/registry/kv-layout.js";
import { bytesOf } from "../../../src/registry/model.js";
import { pathApplication, runCommand, tempDir } from "../../support/gateway.js";
import { startRegistry, type TestRegistry } from "../../support/registry.js";

const APP = pathApplication("/café,]", "http://127.0.0.1:3000/*a*/");
const PLAIN = `${JSON.stringify(APP, null, "\t").replaceAll("\n", "\r\n")}\r\n`;
const PREFIX = "gw/applications/";

function folderWith(files: Record<string, string | Buffer>) {
  const folder = tempDir();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

const filesIn = (folder: string) =>
  Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), "utf8")]));

const consul = (agent: TestRegistry, action: string, folder: string, base = "gw") =>
  runCommand(["consul", "-consul-addr", agent.address, action, folder, "-consul-base", base]);

async function stored({ registry }: TestRegistry, prefix = PREFIX) {
  const { value } = await registry.keys(prefix);
  return Object.fromEntries(
    value.map((entry) => [entry.Key.slice(prefix.length), bytesOf(entry).toString()]),
  );
}

test.each([
  ["gw", "gw/"],
  ["/a//b/", "a/b/"],
  ["gw/applications/", "gw/"],
  ["my-applications", "my-applications/"],
  ["/", ""],
])("the base %s has the root %s", (base, root) => {
  expect(kvLayout(base)).toEqual({ root, applications: `${root}applications/` });
});

test("a round trip keeps names and bytes", async () => {
  const agent = await startRegistry();
  const files = { "a.json": PLAIN, "b c?#%ü.json": PLAIN, "__proto__.json": JSON.stringify(APP) };
  const imported = await consul(agent, "import", folderWith({ ...files, "notes.txt": "" }));
  expect(imported).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("notes.txt: warning: skipped"),
  });
  expect(Object.keys(await stored(agent))).toEqual(["__proto__", "a", "b c?#%ü"]);
  const out = join(tempDir(), "new/folder");
  expect((await consul(agent, "export", out, "/gw/applications/")).status).toBe(0);
  expect(filesIn(out)).toEqual(files);
});

test("what editors save is stored as strict JSON", async () => {
  const agent = await startRegistry();
  const folder = folderWith({
    "bom.json": `\ufeff${PLAIN}`,
    "wide.json": Buffer.from(`\ufeff${PLAIN}`, "utf16le"),
    "loose.json": `// "one\n${JSON.stringify(APP).slice(0, -1)}, /* two */ }`,
  });
  expect((await consul(agent, "import", folder)).status).toBe(0);
  expect(Object.values(await stored(agent)).map((text) => JSON.parse(text))).toEqual([APP, APP, APP]);
});

test("every error is told, and nothing is written", async () => {
  const agent = await startRegistry();
  const files = { "a.json": PLAIN, "b.json": "{", "c.json": "{}", "d.json": PLAIN + " ".repeat(512 * 1024) };
  const { status, stderr } = await consul(agent, "import", folderWith(files));
  expect(status).toBe(1);
  expect(stderr).toMatch(/b\.json.*error.*c\.json.*error.*d\.json.*512 KiB.*nothing was written/s);
  expect(await stored(agent)).toEqual({});
});

test("no key and no link leads out of the folder, and odd names come back", async () => {
  const agent = await startRegistry();
  const names = ["../../up", "..\\up", ".hidden", "team/a", "team%2Fa", "link"];
  for (const name of names) await agent.put(PREFIX + name, PLAIN);
  await agent.put(`${PREFIX}team/`, "");
  const outside = folderWith({ target: "untouched" });
  const folder = tempDir();
  symlinkSync(join(outside, "target"), join(folder, "link.json"));
  expect(await consul(agent, "export", folder)).toMatchObject({ status: 0, stderr: "" });
  expect(Object.values(filesIn(folder))).toEqual(names.map(() => PLAIN));
  expect(filesIn(outside)).toEqual({ target: "untouched" });

  const kept = Object.entries(filesIn(folder)).filter(([name]) => !name.includes("%2F.."));
  expect((await consul(agent, "import", folderWith(Object.fromEntries(kept)), "copy")).status).toBe(0);
  expect(Object.keys(await stored(agent, "copy/applications/")).sort()).toEqual(names.slice(1).sort());
});

test("a key that cannot be a file is named, and the rest is exported", async () => {
  const agent = await startRegistry();
  await agent.put(PREFIX + "x".repeat(300), PLAIN);
  await agent.put(`${PREFIX}y`, "not JSON");
  const folder = tempDir();
  const result = await consul(agent, "export", folder);
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("xxx: error: not exported") });
  expect(filesIn(folder)).toEqual({ "y.json": "not JSON" });
});

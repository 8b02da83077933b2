import { mkdirSync, statSync, symlinkSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { openRegistry, type TestRegistry } from "../../support/registry.js";
import { workspace } from "../../support/workspace.js";

let registry: TestRegistry;
beforeAll(async () => {
  registry = await openRegistry();
  await registry.put("name", "web");
});
afterAll(() => registry.close());

const block = (source: string) =>
  `template { source = "${source}", destination = "out", sandbox_path = "box", error_fatal = false }\n`;

test("writeToFile writes once, with the real data, and not in a dry run", async () => {
  const tpl = `{{key "name" | sprig_upper | writeToFile "box/new/a" "" "" "0640"}}{{key "name" | writeToFile "box/log" "" "" "0600" "append,newline"}}done`;
  const dir = workspace(registry.address, { tpl, config: block("tpl") });
  expect(await dir.once("-config=config", "-dry")).toMatchObject({ status: 0 });
  expect(["box/new/a", "box/log"].map(dir.read)).toEqual([undefined, undefined]);
  expect(await dir.once("-config=config")).toMatchObject({ status: 0 });
  expect(["box/new/a", "box/log", "out"].map(dir.read)).toEqual(["WEB", "web\n", "done"]);
  expect(statSync(dir.path("box/new/a")).mode & 0o777).toBe(0o640);
});

test.each(["box/../kept", "box/absent/../link"])(
  "writeToFile does not leave the sandbox by %s",
  async (path) => {
    const dir = workspace(registry.address, {
      tpl: `{{"new" | writeToFile "${path}" "" "" "0600"}}`,
      config: block("tpl"),
      kept: "old",
    });
    mkdirSync(dir.path("box"));
    symlinkSync("../kept", dir.path("box/link"));
    expect(await dir.once("-config=config")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("outside the sandbox_path"),
    });
    expect(dir.read("kept")).toBe("old");
  },
);

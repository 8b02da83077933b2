import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tempDir } from "../../test/support/gateway.js";
import { DataDir, defaultDataDir } from "./data-dir.js";

test("the default follows XDG_STATE_HOME only if that is absolute", () => {
  expect(defaultDataDir({ XDG_STATE_HOME: "/state" })).toBe("/state/servicegateway");
  expect(defaultDataDir({ XDG_STATE_HOME: "state" })).toBe(join(homedir(), ".local/state/servicegateway"));
});

test("it is created only to be written, private and with its format", () => {
  const dir = new DataDir(join(tempDir(), "data"));
  expect(dir.locate("part")).toBe(join(dir.path, "part"));
  expect(existsSync(dir.path)).toBe(false);
  for (const path of [dir.prepare("part"), dir.path]) expect(statSync(path).mode & 0o777).toBe(0o700);
  expect(JSON.parse(readFileSync(join(dir.path, "format.json"), "utf8"))).toEqual({ format: 1 });
});

test.each([
  ['{"format": 2}', /states the format 2, but this version reads 1/],
  ["{", /format\.json is damaged .*restore it/],
])("the format file %s is refused, and nothing is touched", (content, message) => {
  const dir = new DataDir(tempDir());
  writeFileSync(join(dir.path, "format.json"), content);
  expect(() => dir.locate("part")).toThrow(message);
  expect(() => dir.prepare("part")).toThrow(message);
  expect(existsSync(join(dir.path, "part"))).toBe(false);
});

test("a path that cannot be a folder names the flag", () => {
  const file = join(tempDir(), "file");
  writeFileSync(file, "");
  expect(() => new DataDir(file).prepare("part")).toThrow(/cannot write to the data directory .*-data-dir/);
});

import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type TestContext, test } from "vitest";
import { watchFile } from "./watch-file.js";

function folder({ onTestFinished }: TestContext): (...names: string[]) => string {
  const root = fs.mkdtempSync(join(tmpdir(), "watch-"));
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  return (...names) => join(root, ...names);
}

/** What the file held at each call. */
function record({ onTestFinished }: TestContext, path: string): string[] {
  const seen: string[] = [];
  onTestFinished(
    watchFile(path, () => seen.push(fs.existsSync(path) ? fs.readFileSync(path, "utf8") : "gone")),
  );
  return seen;
}

test.concurrent("follows one rename after another", async (context) => {
  const at = folder(context);
  fs.writeFileSync(at("config"), "0");
  const seen = record(context, at("config"));
  for (const version of ["1", "2"]) {
    fs.writeFileSync(at("next"), version);
    fs.renameSync(at("next"), at("config"));
    await context.expect.poll(() => seen.at(-1)).toBe(version);
  }
  context.expect(seen).toEqual(["1", "2"]);
});

test.concurrent("follows the link swap of a Kubernetes volume", async (context) => {
  const at = folder(context);
  const publish = (version: string) => {
    fs.mkdirSync(at(version));
    fs.writeFileSync(at(version, "config"), version);
    fs.symlinkSync(version, at("..data_tmp"));
    fs.renameSync(at("..data_tmp"), at("..data"));
  };
  publish("0");
  fs.symlinkSync("..data/config", at("config"));
  const seen = record(context, at("config"));
  for (const version of [1, 2]) {
    publish(String(version));
    fs.rmSync(at(String(version - 1)), { recursive: true });
    await context.expect.poll(() => seen.at(-1)).toBe(String(version));
  }
});

test.concurrent.for(["truncated", "deleted"])(
  "waits for a slow writer of a %s file",
  async (how, context) => {
    const at = folder(context);
    fs.writeFileSync(at("config"), "old");
    const seen = record(context, at("config"));
    if (how === "deleted") fs.rmSync(at("config"));
    fs.writeFileSync(at("config"), "first half, ");
    // The writer's pause is the input here. Timers fire in order, so load cannot stretch it past the watcher's.
    setTimeout(() => fs.appendFileSync(at("config"), "second half"), 400);
    await context.expect.poll(() => seen).toEqual(["first half, second half"]);
  },
);

test.concurrent("sees a file whose directory comes later, and then its removal", async (context) => {
  const at = folder(context);
  const seen = record(context, at("later", "config"));
  fs.mkdirSync(at("later"));
  fs.writeFileSync(at("later", "config"), "here");
  await context.expect.poll(() => seen).toEqual(["here"]);
  fs.rmSync(at("later", "config"));
  await context.expect.poll(() => seen).toEqual(["here", "gone"]);
});

test.concurrent("is silent about neighbours, and once stopped", async (context) => {
  const at = folder(context);
  for (const name of ["config", "other"]) fs.writeFileSync(at(name), "0");
  const calls: string[] = [];
  watchFile(at("other"), () => calls.push("stopped"))();
  const untouched = record(context, at("config"));
  const other = record(context, at("other"));
  fs.writeFileSync(at("other"), "1");
  await context.expect.poll(() => other).toEqual(["1"]);
  context.expect([...calls, ...untouched]).toEqual([]);
});

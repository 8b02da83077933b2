import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/paths.js";

const CALL = /\bgenerateKeyPair(?:Sync)?\([^;]*/g;

// The deadlock that this prevents depends on when the collector runs, so no run of the command shows it reliably.
test("keys are generated as PEM text, never as key objects", () => {
  const build = join(dirname(process.env.SERVICEGATEWAY_BIN as string), "..");
  const folders = [
    build,
    ...["bench", "examples", "scripts", "test/support"].map((name) => join(ROOT, name)),
  ];
  const calls = folders
    .flatMap((folder) =>
      readdirSync(folder, { recursive: true, encoding: "utf8" }).map((file) => join(folder, file)),
    )
    .filter((file) => /(?<!\.d)\.[jt]s$/.test(file))
    .flatMap((file) => [...readFileSync(file, "utf8").matchAll(CALL)].map(([call]) => ({ file, call })));

  expect(calls).not.toEqual([]);
  const asObjects = calls.filter(({ call }) => !/publicKeyEncoding.*privateKeyEncoding/s.test(call));
  expect(asObjects, "use generateKeys from src/util/key-generation.ts").toEqual([]);
});

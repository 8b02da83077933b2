import { cpSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { bodyAt, START_UP, startExample, WHOLE_RUN } from "../support/example.js";
import { tempDir } from "../support/gateway.js";
import { ROOT } from "../support/paths.js";

/** The build under test with the examples beside it, as npm lays them out: without `scripts/` or `src/`. */
function layOutPackage() {
  const folder = join(tempDir(), "node_modules/servicegateway");
  const build = join(dirname(process.env.SERVICEGATEWAY_BIN as string), "..");
  mkdirSync(folder, { recursive: true });
  symlinkSync(build, join(folder, "dist"));
  cpSync(join(build, "../examples"), join(folder, "examples"), { recursive: true });
  return folder;
}

test("an example runs from an installed package", WHOLE_RUN, async () => {
  expect(JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).files).toContain("examples");
  // All of them find the command in the same way, and this one starts the fewest processes.
  const example = await startExample("self-healing", ["WEB_PORT"], layOutPackage());
  await expect.poll(() => bodyAt(example.ports.WEB_PORT), START_UP).toContain("web");
});

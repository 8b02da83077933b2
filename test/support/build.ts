import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./paths.js";

/**
 * Gives each test run a build of its own, so that the command under test is never stale or half written.
 * To test another build, such as an earlier release, name its `cli/main.js` in SERVICEGATEWAY_BIN.
 */
export default function build() {
  if (process.env.SERVICEGATEWAY_BIN) return undefined;
  const out = join(ROOT, `.test-build-${process.pid}`);
  spawnSync(process.execPath, [join(ROOT, "scripts/build.js"), out], { stdio: "inherit" });
  process.env.SERVICEGATEWAY_BIN = join(out, "cli/main.js");
  return () => rmSync(out, { recursive: true, force: true });
}

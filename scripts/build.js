// Compiles src/ into dist/, or into the folder given as the first argument.
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";

const root = join(import.meta.dirname, "..");
const out = resolve(root, process.argv[2] ?? "dist");
const compiler = join(root, "node_modules/typescript/bin/tsc");
const command = join(out, "cli/main.js");

rmSync(out, { recursive: true, force: true });
// Types are checked by `npm run typecheck`; a build only translates.
const { status } = spawnSync(process.execPath, [compiler, "--noCheck", "--outDir", out], {
  cwd: root,
  stdio: "inherit",
});
if (existsSync(command)) chmodSync(command, 0o755);
process.exitCode = status ?? 1;

// Installs and builds whatever is missing or out of date, so that one command works on a fresh clone.
import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";

const root = join(import.meta.dirname, "..");
const modified = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(commandLine) {
  const { status } = spawnSync(commandLine, { cwd: root, stdio: "inherit", shell: true });
  if (status !== 0) process.exit(status ?? 1);
}

if (modified("node_modules/.package-lock.json") < modified("package-lock.json")) {
  run("npm ci --include=dev --no-audit --no-fund");
}

const built = modified("dist/cli/main.js");
const sources = readdirSync(join(root, "src"), { recursive: true });
if (sources.some((file) => modified(join("src", file)) > built)) run("npm run --silent build");

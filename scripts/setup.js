// Installs and builds whatever is missing or out of date, so that one command works on a fresh clone.
// It is also the `prepare` script, which npm runs before it packs the project or installs it from git.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, realpathSync, statSync, unlinkSync } from "node:fs";
import { join } from "node:path";

const root = join(import.meta.dirname, "..");
const modified = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Prints to standard error, so that the output of `npm pack --silent` or `--json` stays readable by programs. */
function run(commandLine) {
  const { status } = spawnSync(commandLine, { cwd: root, stdio: ["ignore", 2, 2], shell: true });
  if (status !== 0) process.exit(status ?? 1);
}

/**
 * During `npm install -g GIT_URL`, npm prepares its temporary clone with an install that inherits -g. That
 * puts a link to the clone where the package belongs, and the clone is then deleted. Gives that link, if any.
 */
function strayGlobalLink() {
  const { _PACOTE_NO_PREPARE_: fromGit, npm_config_global_prefix: prefix } = process.env;
  if (!fromGit || !prefix) return undefined;
  const link = join(prefix, "lib/node_modules/servicegateway");
  return link !== root && existsSync(link) && realpathSync(link) === root ? link : undefined;
}

const strayLink = strayGlobalLink();
if (strayLink) unlinkSync(strayLink);

const built = modified("dist/cli/main.js");
const sources = ["", ...readdirSync(join(root, "src"), { recursive: true })];
const needsBuild = sources.some((file) => modified(join("src", file)) > built);
const needsInstall =
  modified("node_modules/.package-lock.json") < modified("package-lock.json") ||
  modified("node_modules/typescript") === 0;

// `npm ci --omit=dev` beside a current build must stay without the tools.
if (needsInstall && (needsBuild || process.env.npm_lifecycle_event !== "prepare")) {
  // The flags of the npm above us, such as -g, come down in the environment. Scripts would run this one again.
  run("npm ci --include=dev --global=false --dry-run=false --ignore-scripts --no-audit --no-fund");
}
if (needsBuild) run("node scripts/build.js");
// The package's dependencies went with the folder that the link displaced, so a real copy takes its place.
if (strayLink) run("npm install --global --install-links --force --no-audit --no-fund .");

// Installs the last commit outside the checkout in each way that the manual offers, and uses it as a newcomer would.
// Arguments choose among the ways, as in `node scripts/check-install.js git-global`.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join, sep } from "node:path";
import { pathToFileURL } from "node:url";

const root = join(import.meta.dirname, "..");
const scratch = mkdtempSync(join(tmpdir(), "servicegateway-install-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

const run = (cwd, program, ...args) =>
  execFileSync(program, args, {
    cwd,
    encoding: "utf8",
    stdio: ["ignore", "pipe", "inherit"],
    timeout: 600_000,
  });
const npm = (cwd, ...args) => run(cwd, "npm", ...args, "--no-audit", "--no-fund", "--loglevel=error");

const clone = join(scratch, "clone");
run(scratch, "git", "clone", "--quiet", root, clone);

let tarball;
const SOURCES = {
  pack: () => (tarball ??= join(clone, npm(clone, "pack").trim().split("\n").at(-1))),
  git: () => `git+${pathToFileURL(clone)}`,
};

/** Compiles a TypeScript program against the installed package, and runs it. It has to end by itself. */
function checkLibrary(project) {
  const script = `console.log(typeof require("servicegateway").createGateway)`;
  assert.equal(run(project, process.execPath, "--input-type=commonjs", "-e", script), "function\n");
  copyFileSync(join(import.meta.dirname, "check-install/consumer.ts"), join(project, "consumer.ts"));
  const compiler = join(root, "node_modules/typescript/bin/tsc");
  const nodeTypes = ["--types", "node", "--typeRoots", join(root, "node_modules/@types")];
  const flags = ["--strict", "--module", "nodenext", "--listFiles", ...nodeTypes];
  const declarations = run(project, process.execPath, compiler, ...flags, "consumer.ts");
  assert.doesNotMatch(declarations, /node_modules.zod/, "the public declarations import zod");
  const output = execFileSync(process.execPath, ["consumer.js"], { cwd: project, timeout: 60_000 });
  assert.equal(String(output), "closed\n");
}

function checkContents(folder) {
  const files = readdirSync(folder, { recursive: true }).filter(
    (file) => !file.startsWith(`node_modules${sep}`),
  );
  const tests = files.filter((file) => /\.test\.|^(test|src|bench)$/.test(file));
  assert.deepEqual(tests, [], "the package holds tests or sources");
  assert.ok(existsSync(join(folder, "servicegateway.schema.json")), "the package lacks the JSON Schema");
}

async function get(url) {
  const answer = await fetch(url, { signal: AbortSignal.timeout(10_000) });
  assert.equal(answer.status, 200, `${url} answered ${answer.status}`);
  return answer.text();
}

async function checkDashboard(admin) {
  const links = [...(await get(admin)).matchAll(/<(?:script|link)\b[^>]*\b(?:src|href)="(?!data:)([^"]+)"/g)];
  assert.ok(links.length > 0, "the dashboard names no script or style");
  for (const [, link] of links) {
    const url = new URL(link, admin);
    assert.equal(url.origin, admin, "the dashboard uses an outside asset");
    assert.notEqual(await get(url), "");
  }
}

async function checkDemo(command, cwd) {
  const ports = ["port", "admin-port", "monitor-port", "registry-port", "dns-port"].map(
    (name) => `-${name}=0`,
  );
  const demo = spawn(command, ["demo", "-workers=2", ...ports], {
    cwd,
    timeout: 120_000,
    killSignal: "SIGKILL",
  });
  const exited = once(demo, "exit");
  let output = "";
  const toured = new Promise((resolve) => {
    for (const stream of [demo.stdout, demo.stderr]) {
      stream.on("data", (chunk) => {
        output += chunk;
        if (output.includes("Ctrl-C")) resolve();
      });
    }
  });
  try {
    await Promise.race([toured, exited]);
    const [, proxy, admin] = /ready: proxy on (\S+), admin on (\S+),/.exec(output) ?? [];
    assert.ok(proxy && demo.exitCode === null, `the demo did not start:\n${output}`);
    assert.match(await get(`${proxy}/hello`), /hello/i);
    await checkDashboard(admin);
  } finally {
    demo.kill("SIGTERM");
    await exited;
  }
  assert.equal(demo.exitCode, 0, `the demo did not stop cleanly:\n${output}`);
}

const WAYS = ["pack-project", "pack-global", "git-project", "git-global"];
const { name } = JSON.parse(readFileSync(join(clone, "package.json"), "utf8"));

for (const way of process.argv.length > 2 ? process.argv.slice(2) : WAYS) {
  assert.ok(WAYS.includes(way), `"${way}" is none of ${WAYS.join(", ")}`);
  const [source, target] = way.split("-");
  const folder = join(scratch, way);
  mkdirSync(folder);
  if (target === "global") {
    npm(folder, "install", "--global", "--prefix", folder, SOURCES[source]());
    checkContents(join(folder, "lib/node_modules", name));
    await checkDemo(join(folder, "bin", name), folder);
  } else {
    writeFileSync(join(folder, "package.json"), '{ "type": "module" }\n');
    npm(folder, "install", SOURCES[source]());
    checkContents(join(folder, "node_modules", name));
    checkLibrary(folder);
    await checkDemo(join(folder, "node_modules/.bin", name), folder);
  }
  console.log(`${way}: installed, and the demo runs`);
}

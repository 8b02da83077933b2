import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import {
  LOOPBACK_FLAGS,
  runCommand,
  startCommand,
  tempDir,
  whenServing,
  writeConfig,
} from "../support/gateway.js";
import { describeWith, findProgram } from "../support/installed.js";
import { ROOT } from "../support/paths.js";

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");

test("the Compose file's configuration is valid, with the variables that it passes", async () => {
  const { gateway } = parse(read("deploy/compose.yaml")).services;
  const [folder, mountPoint] = gateway.volumes[0].split(":");
  const file = gateway.command[1].replace(mountPoint, join(ROOT, "deploy", folder));
  const env = Object.fromEntries(Object.keys(gateway.environment).map((name) => [name, "value"]));
  expect(await runCommand(["check", "-config", file], { env })).toMatchObject({ status: 0, stderr: "" });
});

test("the Dockerfile copies only what exists and what .dockerignore lets through", () => {
  const copies = [...read("deploy/Dockerfile").matchAll(/^COPY (?!--from)(.+) \S+$/gm)];
  const sources = copies.flatMap(([, list = ""]) => list.split(" ")).sort();
  const allowed = [...read(".dockerignore").matchAll(/^!(.+)$/gm)].map(([, path]) => path).sort();
  expect(sources).toEqual(allowed);
  expect(sources.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});

test("the unit's command line serves, and the image's health check follows it", async () => {
  const [, flags = ""] = /^ExecStart=\S+ (.+)$/m.exec(read("deploy/servicegateway.service")) ?? [];
  const own = [`-config=${writeConfig({})}`, `-data-dir=${tempDir()}`, "-workers=1", ...LOOPBACK_FLAGS];
  const gateway = await whenServing(startCommand([...flags.split(" "), ...own]));
  const [, check = ""] = /^\s+CMD (.+)$/m.exec(read("deploy/Dockerfile")) ?? [];
  const [, ...args] = JSON.parse(check.replace("http://127.0.0.1:8082", gateway.monitorUrl));
  expect(spawnSync(process.execPath, args).status).toBe(0);

  expect(await gateway.stop()).toBe(0);
  expect(spawnSync(process.execPath, args).status).toBe(1);
});

describeWith({ logrotate: "logrotate" }, "the logrotate rule", () => {
  test("is understood, and selects the logs", () => {
    const dir = tempDir();
    const { uid, gid } = userInfo();
    const rule = read("deploy/servicegateway.logrotate")
      .replace("/var/log/servicegateway", dir)
      .replaceAll("servicegateway servicegateway", `${uid} ${gid}`);
    writeFileSync(join(dir, "rule"), rule, { mode: 0o600 });
    writeFileSync(join(dir, "access.log"), "a line\n");
    const args = ["--debug", "--force", "--state", join(dir, "state"), join(dir, "rule")];
    const { status, stderr } = spawnSync(findProgram("logrotate") as string, args, { encoding: "utf8" });
    expect(stderr).not.toMatch(/error|unknown/i);
    expect(stderr).toContain(`renaming ${dir}/access.log to ${dir}/access.log.1`);
    expect(status).toBe(0);
  });
});

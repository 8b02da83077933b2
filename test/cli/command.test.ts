import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import {
  LOOPBACK_FLAGS,
  pathApplication,
  runCommand,
  startGateway,
  tempDir,
  writeConfig,
} from "../support/gateway.js";
import { ROOT } from "../support/paths.js";

describe("usage", () => {
  test("help lists flags and commands", async () => {
    const { status, stdout } = await runCommand(["--help"]);
    expect(status).toBe(0);
    expect(stdout).toMatch(/-admin-port PORT .*\(default 8081\)/);
    expect(stdout).toMatch(/^ {2}demo /m);
    expect((await runCommand(["help", "check"])).stdout).toMatch(/^Usage: servicegateway check/);
  });

  test("-version prints the package's", async () => {
    const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
    expect((await runCommand(["-version"])).stdout).toBe(`servicegateway ${version}\n`);
  });

  test.each([
    [["-confg", "x"], 'did you mean "-config"?'],
    [["chek"], 'did you mean "check"?'],
    [["-debug", "false"], 'unexpected argument "false"'],
    [["-dev", "-addr", "0.0.0.0"], "loopback only"],
  ])("%j is wrong usage", async (args, message) => {
    expect(await runCommand(args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  });
});

describe("start", () => {
  test("takes the Go program's flags, and creates no data directory", async () => {
    const backend = await startBackend();
    const gateway = await startGateway(
      { applications: { app: pathApplication("/app", backend.url) } },
      { args: ["--dispatch", "path", "-debug=false", "-ui-dir", tempDir(), "-consul-base="] },
    );
    expect(await (await fetch(`${gateway.url}/app/x`)).json()).toMatchObject({ url: "/x" });
    expect(existsSync(join(gateway.dir, "data"))).toBe(false);
  });

  test("a bad or missing file exits 1", async () => {
    for (const file of [writeConfig("{ nonsense"), join(tempDir(), "absent.json")]) {
      const result = await runCommand(["-config", file, ...LOOPBACK_FLAGS]);
      expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(file) });
    }
  });

  test.each(["-port", "-admin-port", "-monitor-port"])("a busy %s exits 1", async (flag) => {
    const { port } = await startBackend();
    const { status, stderr } = await runCommand([
      "-config",
      writeConfig({}),
      "-workers=2",
      ...LOOPBACK_FLAGS,
      flag,
      String(port),
    ]);
    expect(status).toBe(1);
    expect(stderr).toContain(`127.0.0.1:${port} (${flag}): the port is already in use`);
  });

  test("-cpu-profile writes one for each process", async () => {
    const file = join(tempDir(), "cpu.profile");
    const gateway = await startGateway({}, { workers: 2, args: ["-cpu-profile", file] });
    const [, pid] = await gateway.waitForOutput(/worker (\d+) is serving/);
    expect(await gateway.stop()).toBe(0);
    for (const path of [file, `${file}.${pid}`]) {
      expect(JSON.parse(readFileSync(path, "utf8")).samples.length).toBeGreaterThan(0);
    }
  });

  test("closed output does not end it", async () => {
    const backend = await startBackend();
    const gateway = await startGateway({}, { workers: 2 });
    gateway.process.stdout.destroy();
    gateway.process.stderr.destroy();
    writeConfig({ applications: { app: pathApplication("/app", backend.url) } }, gateway.configFile);
    await expect.poll(async () => (await fetch(`${gateway.url}/app`)).status).toBe(200);
    expect(await gateway.stop()).toBe(0);
  });
});

describe("check", () => {
  test("passes a good file, reports clashes and contacts nothing", async () => {
    const backend = await startBackend();
    let connections = 0;
    backend.server.on("connection", () => connections++);
    const application = {
      routing: { type: "path", path: "/x" },
      backend: { url: backend.url, health_check: { path: "/health" } },
    };
    const file = writeConfig({ applications: { first: application, second: application } });
    const { status, stdout, stderr } = await runCommand(["check", "-config", file]);
    expect([status, stdout]).toEqual([0, `${file} is valid: 2 applications\n`]);
    expect(stderr).toMatch(/warning: (?=.*first)(?=.*second)/);
    expect(connections).toBe(0);
  });

  test("fails a bad file with every error", async () => {
    const file = writeConfig('{\n"aplications": {},\n"proxy": 7\n}');
    const { status, stderr } = await runCommand(["check", file]);
    expect(status).toBe(1);
    expect(stderr).toContain(`${file}:2`);
    expect(stderr).toContain(`${file}:3`);
  });
});

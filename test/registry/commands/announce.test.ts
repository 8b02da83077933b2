import { execFile } from "node:child_process";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { type AnnounceOptions, announce } from "../../../src/index.js";
import { statusOf } from "../../../src/registry/model.js";
import { startBackend } from "../../support/backend.js";
import { runCommand, startCommand } from "../../support/gateway.js";
import { startRegistry, type TestRegistry } from "../../support/registry.js";
import { startRegistryProxy } from "../../support/registry-proxy.js";

const instances = async ({ registry }: TestRegistry) => (await registry.health("web")).value;
const statuses = async (agent: TestRegistry) =>
  (await instances(agent)).map(({ Checks }) => statusOf(Checks));
const web = (url: string, ...more: string[]) => [
  "announce",
  "-name=web",
  "-port=3000",
  `-http-addr=${url}`,
  ...more,
];
/** A child that ends with its standard input, so that none outlives a test. */
const node = (script: string) => ["--", process.execPath, "-e", `process.stdin.resume(); ${script}`];

test.each([
  [["-meta", "zone"], '-meta takes KEY=VALUE, not "zone"'],
  [["-check", "/health"], "-check takes an http://"],
  [["-check", "tcp://localhost"], "tcp://host:port"],
  [["-address", "localhost:80"], "-address takes a host name"],
  [["-name="], "-name is required"],
])("%j is wrong usage", async (flags, message) => {
  const proxy = await startRegistryProxy();
  const result = await runCommand(web(proxy.url, ...flags));
  expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  expect(proxy.queries).toEqual([]);
});

describe("the command", () => {
  test("registers every flag, comes back when forgotten, and leaves on a signal", async () => {
    const agent = await startRegistry();
    const flags = ["-id=w/1", "-address=127.0.0.2", "-tag=a", "-tag=b", "-meta=zone=eu=1"];
    const command = startCommand(web(agent.url, ...flags));
    await command.waitForOutput(/registered w\/1/);
    expect(await statuses(agent)).toEqual(["passing"]);
    expect((await instances(agent))[0]?.Service).toMatchObject({
      ID: "w/1",
      Address: "127.0.0.2",
      Port: 3000,
      Tags: ["a", "b"],
      Meta: { zone: "eu=1" },
    });
    await agent.registry.deregister("w/1");
    await expect.poll(() => statuses(agent)).toEqual(["passing"]);
    expect(await command.stop("SIGINT")).toBe(0);
    expect(await instances(agent)).toEqual([]);
  });

  test("a killed one turns critical, while an older one stays passing", async () => {
    const agent = await startRegistry();
    await startCommand(web(agent.url, "-id=a")).waitForOutput(/registered/);
    const killed = startCommand(web(agent.url, "-id=b"));
    await killed.waitForOutput(/registered/);
    await killed.stop("SIGKILL");
    await expect.poll(() => statuses(agent), { timeout: 15_000 }).toEqual(["passing", "critical"]);
  });

  test("the child gets input, SIGHUP while registered, and SIGTERM only once it is not", async () => {
    const agent = await startRegistry();
    const child = node(`
      const show = async (name) =>
        console.log(name, (await (await fetch("${agent.url}/v1/health/service/web")).json()).length);
      process.on("SIGHUP", show).on("SIGTERM", (name) => show(name).then(() => process.exit(7)));
      process.stdin.pipe(process.stdout);`);
    const command = startCommand(web(agent.url, ...child));
    command.process.stdin.write("echoed\n");
    await command.waitForOutput(/^(?=.*echoed)(?=.*registered)/s);
    command.process.kill("SIGHUP");
    await command.waitForOutput(/SIGHUP/);
    expect(await command.stop()).toBe(7);
    expect(command.printed.stdout).toBe("echoed\nSIGHUP 1\nSIGTERM 0\n");
  });

  test.each([
    [["sh", "-c", "exit 3"], 3, ""],
    [["--", "sh", "-c", "kill -9 $$"], 137, ""],
    [["--", "./no-such-program"], 1, 'cannot start "./no-such-program"'],
  ])("%j gives %i and leaves nothing", async (child, status, message) => {
    const agent = await startRegistry();
    const result = await runCommand(web(agent.url, ...child));
    expect(result).toMatchObject({ status, stderr: expect.stringContaining(message) });
    expect(await instances(agent)).toEqual([]);
  });

  test("an agent that is away does not hold up the child", async () => {
    const agent = await startRegistry();
    const proxy = await startRegistryProxy(agent.url);
    await proxy.down();
    const command = startCommand(web(proxy.url, ...node('console.log("running")')));
    await command.waitForOutput(/^(?=.*running)(?=.*cannot register)/s);
    await proxy.up();
    await expect.poll(() => statuses(agent)).toEqual(["passing"]);
    command.process.stdin.end();
    expect(await command.exited).toBe(0);
    expect(await instances(agent)).toEqual([]);
  });

  test("a refusal ends the child and fails", async () => {
    const agent = await startRegistry({ token: "secret" });
    const result = await runCommand(web(agent.url, "-token=wrong", ...node("")));
    expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(/was refused: .*403/) });
  });
});

describe("the function", () => {
  function announceWeb(consulAddr: string, more: Partial<AnnounceOptions> = {}) {
    const announcement = announce({
      name: "web",
      port: 3000,
      consulAddr,
      log: { info() {}, warn() {} },
      ...more,
    });
    onTestFinished(announcement.stop);
    return announcement;
  }

  test("HTTP and TCP checks decide, and default IDs differ", async () => {
    const agent = await startRegistry();
    const backend = await startBackend();
    const ids = [
      announceWeb(agent.url, { check: backend.url }).id,
      announceWeb(agent.url, { check: `tcp://127.0.0.1:${backend.port}`, address: "127.0.0.2" }).id,
    ];
    expect(ids).toEqual([`web-${hostname()}-3000`, `web-${hostname()}-127.0.0.2-3000`]);
    await expect.poll(() => statuses(agent)).toEqual(["passing", "passing"]);
    await backend.stop();
    await expect.poll(() => statuses(agent)).toEqual(["critical", "critical"]);
  });

  test("a registration under way cannot land after stop", async () => {
    const agent = await startRegistry();
    const proxy = await startRegistryProxy(agent.url);
    const held = new Promise<() => void>((resolve) =>
      proxy.script("/v1/agent/service/register", (_request, _response, pass) => resolve(pass)),
    );
    const announcement = announceWeb(proxy.url);
    const release = await held;
    const stopped = announcement.stop();
    release();
    await stopped;
    expect(proxy.queries.at(-1)?.target).toContain("/deregister/");
    expect(await instances(agent)).toEqual([]);
  });

  test("stop ends although the agent hangs", async () => {
    const proxy = await startRegistryProxy();
    proxy.hang();
    const announcement = announceWeb(proxy.url);
    await announcement.stop();
    await expect(announcement.registered).rejects.toThrow("stopped before it was registered");
  });

  test("it installs no signal handler, and after stop nothing keeps the process alive", async () => {
    const agent = await startRegistry();
    const entry = pathToFileURL(join(dirname(process.env.SERVICEGATEWAY_BIN as string), "../index.js"));
    const script = `
      const library = await import("${entry}");
      const announcement = library.announce({ name: "web", port: 3000, consulAddr: "${agent.address}" });
      await announcement.registered;
      console.log(Object.keys(library).join(), process.eventNames().some((name) => /^SIG/.test(String(name))));
      await announcement.stop();`;
    const printed = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", script]);
    expect(printed).toEqual({ stdout: "announce,createGateway,definePlugin false\n", stderr: "" });
  });
});

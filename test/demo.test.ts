import { exec } from "node:child_process";
import { existsSync } from "node:fs";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { startBackend } from "./support/backend.js";
import { runCommand, startCommand, whenServing } from "./support/gateway.js";
import { describeWith } from "./support/installed.js";

describeWith({ curl: "curl" }, "the demo's tour", () => {
  test("every printed line does what it says, and Ctrl-C leaves nothing behind", async () => {
    const demo = await whenServing(startCommand(["demo", "-port=0", "-admin-port=0", "-monitor-port=0"]));
    const [, configFile = ""] = await demo.waitForOutput(/Edit (.+) and the routes follow/);
    const answers: string[] = [];
    for (const line of demo.printed.stdout.match(/^ {2}curl .*/gm) ?? []) {
      answers.push((await promisify(exec)(line, { env: { ...process.env, no_proxy: "*" } })).stdout);
    }
    expect(answers).toEqual([
      expect.stringMatching(/^(?=.*instance A)(?=.*instance B)/s),
      expect.stringContaining(`"href": "${demo.url}/library/books/1"`),
      expect.stringContaining("/index.php?do=show&item=7&lang=de"),
      expect.stringContaining('"x-forwarded-host": "echo.localhost"'),
      expect.stringMatching(/^(data: .+\n\n){3}$/),
      expect.stringContaining('_count{application="hello"} 2'),
    ]);
    expect(await demo.stop("SIGINT")).toBe(0);
    expect(demo.output()).not.toMatch(/ (warn|error) /);
    expect(existsSync(configFile)).toBe(false);
  });
});

test("a second demo finds free ports", async () => {
  const demos = [await whenServing(startCommand(["demo"])), await whenServing(startCommand(["demo"]))];
  expect(demos[0]?.port).not.toBe(demos[1]?.port);
  for (const demo of demos) {
    expect((await fetch(`${demo.url}/hello`)).status).toBe(200);
    expect(await demo.stop()).toBe(0);
  }
});

test("a port that was asked for is never swapped for another", async () => {
  const { port } = await startBackend();
  const result = await runCommand(["demo", "-port", String(port)]);
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("already in use") });
});

import { chmodSync, mkdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { userInfo } from "node:os";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openRegistry, type TestRegistry } from "../../support/registry.js";
import { workspace } from "../../support/workspace.js";

let registry: TestRegistry;
beforeAll(async () => {
  registry = await openRegistry();
  await registry.put("name", "web");
});
afterAll(() => registry.close());

describe("-config", () => {
  test("a template block sets the language, the file and the command", async () => {
    const config = `
      template {
        contents = <<-EOT
          {{ kept }} <%- key "name" %> <%/* comment */%><% len "ab"%>
          EOT
        destination = "out"
        left_delimiter = "<%"
        right_delimiter = "%>"
        perms = 0640
        user = "${userInfo().username}"
        group = ${userInfo().gid}
        backup = true
        command = ["cp", "out", "a $copy"]
      }
      template {
        contents = "same"
        destination = "same"
        perms = "0600"
        command = "touch unwanted"
      }
      template {
        contents = ""
        destination = "new/empty"
        exec {
          command = "echo $A-$B > env"
          env { denylist = ["B"], custom = ["A=a"] }
        }
      }`;
    const dir = workspace(registry.address, { config, out: "old", same: "same" }, { B: "b" });
    chmodSync(dir.path("out"), 0o600);
    expect(await dir.once("-config=config")).toMatchObject({ status: 0 });
    const text = "{{ kept }}web 2\n";
    const files = ["out", "a $copy", "out.bak", "env", "unwanted"];
    expect(files.map(dir.read)).toEqual([text, text, "old", "a-\n", undefined]);
    const modes = ["out", "out.bak", "same"].map((name) => statSync(dir.path(name)).mode & 0o777);
    expect(modes).toEqual([0o640, 0o600, 0o600]);
  });

  test("templates that may fail do so alone", async () => {
    const blocks = [
      ['{{ (parseJSON "{}").a }}', "error_on_missing_key = true"],
      ['{{ env "HOME" }}', 'function_denylist = ["en*"]'],
      ['{{ file "box/../secret" }}', 'sandbox_path = "box"'],
      ['{{ file "box/link" }}', 'sandbox_path = "box"'],
      ["{{ end }}", ""],
      ['{{ file "box/..inside" }}', 'sandbox_path = "box"'],
    ].map(
      ([text, key], at) => `template { contents = ${JSON.stringify(text)} destination = "${at}" ${key} }`,
    );
    const dir = workspace(registry.address, { config: blocks.join("\n"), secret: "secret" });
    mkdirSync(dir.path("box"));
    dir.write("box/..inside", "inside");
    symlinkSync("../secret", dir.path("box/link"));
    const { status, stderr } = await dir.once("-config=config", "-template-error-fatal=false");
    expect([status, [..."012345"].flatMap((name) => dir.read(name) ?? [])]).toEqual([1, ["inside"]]);
    expect(stderr).toMatch(
      /no entry for key "a".*function_denylist.*secret is outside.*link is outside.*template\[4\]/s,
    );
  });

  test.each([
    [
      'template { contents = "a" destination = "new/a" create_dest_dirs = false }',
      "the folder new does not exist",
    ],
    [
      'template { contents = "a" destination = "a" user = "no-such-user" }',
      'there is no user "no-such-user"',
    ],
    [
      'err_on_failed_lookup = true template { contents = "{{key `no`}}" destination = "a" }',
      "does not exist",
    ],
    ["\ntemplates {}", 'config:2:1: error: templates: unknown key; did you mean "template"?'],
    ['exec { command = ["no-such-program", "a"] }', "there is no such command"],
    ['exec { command = "sleep 60" timeout = "50ms" }', "timed out after 0.05s"],
  ])("%j fails", async (config, message) => {
    const result = await workspace(registry.address, { config }).once("-config=config");
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
  });

  test("a reload takes a new configuration and survives a broken one; a template that failed recovers", async () => {
    await registry.put("number", "one");
    const first =
      'pid_file = "pid" template { contents = "{{key `number` | parseInt}}" destination = "a" error_fatal = false }';
    const dir = workspace(registry.address, { config: first });
    const command = dir.start("-config=config");
    await command.waitForOutput(/its file stays as it is/);
    await registry.put("number", "1");
    await dir.holds("a", "1");
    dir.write("config", "template {");
    command.process.kill("SIGHUP");
    await command.waitForOutput(/config:1:10: error/);
    dir.write("config", `${first} template { contents = "{{key \`number\`}}" destination = "b" }`);
    command.process.kill("SIGHUP");
    await dir.holds("b", "1");
    await registry.put("number", "2");
    await dir.holds("a", "2");
    expect(dir.read("pid")).toBe(String(command.process.pid));
    expect([await command.stop(), dir.read("pid")]).toEqual([0, undefined]);
  });
});

describe("-exec", () => {
  const PROGRAM = `
    const say = (what) => console.log(what, require("fs").readFileSync("out", "utf8"));
    for (const name of ["SIGUSR1", "SIGUSR2", "SIGQUIT"]) process.on(name, () => say(name));
    for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => { say(name); process.exit(7); });
    setInterval(() => {}, 1000);
    say("start");`;
  const EXEC = `exec { command = [${JSON.stringify(process.execPath)}, "program.cjs"] }`;
  const supervising = (key: string) =>
    workspace(registry.address, { "program.cjs": PROGRAM, config: EXEC, in: `{{key "${key}"}}`, fixed: "" });

  function isAlive(pid: string | undefined) {
    try {
      return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
    } catch {
      return false;
    }
  }

  test("starts after all templates, restarts on a change, and stops with the kill signal", async () => {
    const dir = supervising("late");
    const command = dir.start(
      "-config=config",
      "-template=in:out",
      "-template=fixed:other",
      "-exec-splay=20ms",
    );
    await dir.holds("other", "");
    await registry.put("late", "1");
    await command.waitForOutput(/start 1/);
    await registry.put("late", "2");
    await command.waitForOutput(/start 2/);
    expect(await command.stop("SIGINT")).toBe(0);
    expect(command.printed.stdout).toBe("start 1\nSIGINT 2\nstart 2\nSIGINT 2\n");
  });

  test("with the null signal, a change leaves the program alone", async () => {
    await registry.put("quiet", "1");
    const dir = supervising("quiet");
    const command = dir.start("-config=config", "-template=in:out", "-exec-reload-signal=SIGNULL");
    await command.waitForOutput(/start 1/);
    for (const value of ["2", "3"]) {
      await registry.put("quiet", value);
      await dir.holds("out", value);
    }
    await command.stop("SIGINT");
    expect(command.printed.stdout).toBe("start 1\nSIGINT 3\n");
  });

  test("a reload signal from outside waits for the splay, and others do not", async () => {
    const dir = supervising("name");
    const command = dir.start(
      "-config=config",
      "-template=in:out",
      "-exec-reload-signal=SIGUSR1",
      "-exec-splay=500h",
    );
    await command.waitForOutput(/start web/);
    command.process.kill("SIGUSR1");
    command.process.kill("SIGUSR2");
    await command.waitForOutput(/SIGUSR2/);
    await command.stop("SIGINT");
    expect(command.printed.stdout).toBe("start web\nSIGUSR2 web\nSIGINT web\n");
  });

  test("sends the reload signal, forwards others, and gives the exit status after SIGTERM", async () => {
    await registry.put("reloaded", "1");
    const dir = supervising("reloaded");
    const command = dir.start(
      `-exec=${process.execPath} program.cjs 'a; b' 2>&1`,
      "-template=in:out",
      "-exec-reload-signal=SIGUSR2",
    );
    await command.waitForOutput(/start 1/);
    command.process.kill("SIGHUP");
    command.process.kill("SIGUSR1");
    await command.waitForOutput(/SIGUSR1 1/);
    await registry.put("reloaded", "2");
    await command.waitForOutput(/SIGUSR2 2/);
    expect(await command.stop("SIGTERM")).toBe(7);
    expect(command.printed.stdout).toBe("start 1\nSIGUSR1 1\nSIGUSR2 2\nSIGTERM 2\n");
  });

  test("with -once it shares its input, gives its status, and leaves nothing behind", async () => {
    const dir = supervising("name");
    const line = 'sleep 60 & echo $! > job; read word; echo "$word $(cat out) [$SECRET]"; exit 5';
    const command = dir.start("-once", "-template=in:out", "-exec-env-custom=SECRET=s", `-exec=${line}`);
    command.process.stdin.end("hello\n");
    expect([await command.exited, command.printed.stdout]).toEqual([5, "hello web [s]\n"]);
    expect(isAlive(dir.read("job")?.trim())).toBe(false);
  });

  test.each([
    ["ignores the kill signal", "trap '' INT;", "SIGINT", "200ms", /was killed/],
    ["has a job that ignores it", "", "SIGINT", "1h", /starting/],
    ["outlives us", "", "SIGKILL", "1h", /starting/],
  ] as const)("leaves no process of a program that %s", async (_, prefix, signal, timeout, log) => {
    const command = supervising("name").start(
      "-template=in:out",
      `-exec-kill-timeout=${timeout}`,
      `-exec=${prefix} sleep 600 & sleep 0.3; echo pids $$ $!; wait`,
    );
    const [, ...pids] = await command.waitForOutput(/pids (\d+) (\d+)/);
    expect(await command.stop(signal)).toBe(signal === "SIGKILL" ? null : 0);
    await expect.poll(() => pids.filter(isAlive)).toEqual([]);
    expect(command.output()).toMatch(log);
  });
});

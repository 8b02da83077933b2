import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { environmentOf } from "../../render/launch.js";
import { parseFlags } from "../flags.js";
import { FLAGS, type TemplateFlags, withoutUnsupported } from "./flags.js";
import { settingsOf } from "./settings.js";

const TEMPLATE = 'template { source = "in" destination = "out" }\n';

function folderWith(files: Record<string, string>) {
  const folder = mkdtempSync(join(tmpdir(), "template-settings-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

function settings(args: string[], env = {}) {
  return settingsOf((parseFlags(FLAGS, withoutUnsupported(args)) as { flags: TemplateFlags }).flags, env);
}

const read = (text: string, ...args: string[]) => settings(args, { CT_LOCAL_CONFIG: text });

test("files merge in order, key by key, and flags win", async () => {
  const folder = folderWith({
    "d/a.hcl": `consul { address = "a.example.com:1" token = "a" auth { username = "u" } }
      wait { min = "1s" max = "9s" } max_stale = "1s" once = true ${TEMPLATE}`,
    "d/b/c.conf": 'consul { auth { password = "p" } } log_level = "warn" max_stale = "2s"',
    "d/c.json":
      '{"max_stale": "3s", "wait": {"min": "2s"}, "template": [{"contents": "x", "destination": "x"}]}',
    "d/..data/a.hcl": "broken",
    "d/in.ctmpl": "{{ broken }}",
    "last.hcl": 'log_level = "debug" consul { address = "b.example.com:2" }',
  });
  symlinkSync("..", join(folder, "d/loop"));
  const files = ["-config", join(folder, "d"), "-config", join(folder, "last.hcl")];
  expect(await settings(files, { CONSUL_HTTP_TOKEN: "env", CT_LOG: "err" })).toMatchObject({
    consul: { url: "http://b.example.com:2", token: "a", auth: "u:p" },
    maxStaleMs: 3000,
    logLevel: "debug",
    once: true,
    templates: [{ destination: "out", wait: { minMs: 2000, maxMs: 9000 } }, { contents: "x" }],
    warnings: [],
  });
  const flags = [
    "-consul=c.example.com:3",
    "-token=flag",
    "-once=false",
    "-max-stale=0",
    "-template=in:more",
  ];
  expect(await settings([...flags, ...files])).toMatchObject({
    consul: { url: "http://c.example.com:3", token: "flag" },
    maxStaleMs: 0,
    once: false,
    templates: [{}, {}, { destination: "more" }],
  });
});

test.each([
  ["ssl { verify = false }", { url: "https://127.0.0.1:8500", tls: { verify: false } }],
  ['ssl { cert = "both.pem" }', { tls: { certFile: "both.pem", keyFile: "both.pem", verify: true } }],
  ['ssl { enabled = false ca_cert = "ca.pem" }', { tls: undefined }],
  ['auth { enabled = false username = "u" }', { auth: undefined }],
  ['namespace = "team"', { namespace: "team" }],
])("consul { %s }", async (text, consul) => {
  expect(await read(`${TEMPLATE}consul { ${text} }`)).toMatchObject({ consul, warnings: [] });
});

test("exec takes each setting from its flag, or else from the file", async () => {
  const text = 'exec { command = ["a", "b c"] reload_signal = "SIGHUP" kill_timeout = "2s" splay = "1s" }';
  expect((await read(text, "-exec-reload-signal=", "-exec-kill-signal=SIGKILL")).exec).toMatchObject({
    line: ["a", "b c"],
    reloadSignal: "",
    killSignal: "SIGKILL",
    killTimeoutMs: 2000,
    splayMs: 1000,
  });
  expect((await read(text, "-exec=d")).exec).toMatchObject({ line: "d", reloadSignal: "SIGHUP" });
  expect((await read(text, "-dry")).exec).toBeUndefined();
});

test("what is switched off or changes nothing is accepted", async () => {
  const text = `${TEMPLATE} vault { renew_token = false address = "" } syslog { enabled = false facility = "LOCAL5" }
    deduplicate {} block_query_wait = "60s" consul { transport { dial_timeout = "10s" } }`;
  const flags = [
    "-vault-renew-token=false",
    "-block-query-wait",
    "1m",
    "-consul-transport-disable-keep-alives",
  ];
  expect(await read(text, ...flags, "-once")).toMatchObject({ once: true, warnings: [] });
});

test.each([
  ['vault { address = "https://vault.example.com" }', "2:1: error: vault: is not supported"],
  ['syslog { facility = "LOCAL5" }', "2:1: error: syslog: is not supported"],
  ["deduplicate { enabled = true }", "deduplicate: is not supported"],
  ['consul {\n adress = "a" }', '3:2: error: consul.adress: unknown key; did you mean "address"?'],
  ["__proto__ { once = true }", "__proto__: unknown key"],
  ["max_stale = 10", "max_stale: expected a duration with a unit"],
  ['kill_signal = "SIGKILL"', "kill_signal: expected a signal that can be caught"],
  ['wait { min = "2s" max = "1s" }', "wait: min is longer than max"],
  ['template { source = "a" contents = "b" destination = "c" }', "2:1: error: template: has both"],
  ['template { source = "a" }', 'needs a "destination"'],
  ['template { source = "a" destination = "b" perms = "rw" }', "template.perms: expected a mode"],
  ['exec { env { custom = ["A"] } }', "exec.env.custom: expected NAME=value"],
  ["exec = 1", "exec: expected a block"],
  ["exec {", '2:6: error: this "{" is not closed'],
])("refuses %j", async (text, problem) => {
  await expect(read(TEMPLATE + text)).rejects.toMatchObject({ problems: [expect.stringContaining(problem)] });
});

test("the rules of env choose a program's variables", () => {
  const inherited = { APP_A: "1", APP_B: "2", APP_KEY: "3", OTHER: "4", LIST: "a" };
  const custom = ["APP_KEY=x=$OTHER", "LIST=$LIST:b"];
  expect(environmentOf(inherited, { allowlist: ["APP_*"], denylist: ["*_[B-D]", "*K?Y"] })).toEqual({
    APP_A: "1",
  });
  expect(environmentOf(inherited, { pristine: true, custom })).toEqual({ APP_KEY: "x=$OTHER", LIST: "a:b" });
});

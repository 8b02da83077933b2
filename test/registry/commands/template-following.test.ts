import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { startRegistry } from "../../support/registry.js";
import { answerAsConsul, startRegistryProxy } from "../../support/registry-proxy.js";
import { workspace } from "../../support/workspace.js";

async function setUp(files: Record<string, string>) {
  const registry = await startRegistry();
  const proxy = await startRegistryProxy(registry.url);
  return { registry, proxy, dir: workspace(proxy.url, files) };
}

const numbers = (count: number) => Array.from({ length: count }, (_, n) => n);

test("follows dependencies as they come and go, and shares them", async () => {
  const { registry, proxy, dir } = await setUp({
    in: '{{range services}}{{if ne .Name "consul"}}{{range service .Name}}{{.ID}};{{end}}{{end}}{{end}}',
  });
  dir.start("-template=in:a", "-template=in:b");
  await dir.holds("a", "");
  await registry.registerChecked({ Name: "web" });
  await dir.holds("b", "web;");
  await expect.poll(proxy.pending).toBe(2);
  await registry.setStatus("web", "critical");
  await dir.holds("b", "");
  await registry.registry.deregister("web");
  await expect.poll(proxy.pending).toBe(1);
});

test("keeps hundreds of services and keys fresh over few connections", async () => {
  const { registry, proxy, dir } = await setUp({
    in: '{{range loop 200}}{{keyOrDefault (printf "k/%d" .) ""}}{{range service (printf "s%d" .)}}{{.ID}}{{end}}{{end}}',
  });
  await Promise.all(numbers(150).map((n) => registry.put(`k/${n}`, "")));
  await registry.put("k/7", "a");
  dir.start("-template=in:out");
  await dir.holds("out", "a");
  await registry.put("k/199", "z");
  await registry.registerChecked({ Name: "s180" });
  await registry.registry.deleteKey("k/7");
  await dir.holds("out", "s180z");
  expect(proxy.counts.peak).toBeLessThanOrEqual(32);
});

test.each(["refuses", "hides"])("reads keys singly where the ACL %s their prefix", async (how) => {
  const { registry, proxy, dir } = await setUp({ in: '{{range loop 40}}{{key (printf "k/%d" .)}}{{end}}' });
  proxy.script(/recurse/, (_request, response) =>
    how === "hides" ? answerAsConsul(response, []) : response.writeHead(403).end("Permission denied"),
  );
  await Promise.all(numbers(40).map((n) => registry.put(`k/${n}`, "a")));
  dir.start("-template=in:out");
  await dir.holds("out", "a".repeat(40));
  await Promise.all(numbers(40).map((n) => registry.put(`k/${n}`, "b")));
  await dir.holds("out", "b".repeat(40));
});

test("an outage and idle changes touch nothing", async () => {
  const { registry, proxy, dir } = await setUp({
    in: '{{range service "web"}}{{.ID}}{{end}}{{keyOrDefault "k" "-"}}',
  });
  await registry.register({ Name: "web" });
  const command = dir.start("-template=in:out:cat out >> ran");
  await dir.holds("ran", "web-");
  for (const n of numbers(10)) await registry.put("other", n);
  proxy.fail();
  await command.waitForOutput(/No cluster leader.*retrying/);
  await registry.put("k", "1");
  proxy.heal();
  await dir.holds("ran", "web-web1");
});

test("-once outlasts an outage, unless it is told not to, but not a refusal", async () => {
  const { proxy, dir } = await setUp({ in: '{{len (service "web")}}', out: "old" });
  await proxy.down();
  expect((await dir.once("-template=in:out", "-consul-retry-attempts=1")).stderr).toContain("out of retries");
  const command = dir.start("-once", "-template=in:out");
  await command.waitForOutput(/no answer.*retrying/);
  expect(dir.read("out")).toBe("old");
  await proxy.up();
  expect([await command.exited, dir.read("out")]).toEqual([0, "0"]);
  proxy.fail(403, "ACL not found");
  expect(await dir.once("-template=in:out", "-consul-token=t")).toMatchObject({ status: 1 });
  expect(proxy.queries.at(-1)?.headers["x-consul-token"]).toBe("t");
});

test("a change during a command is not lost, and a failed command runs in the next round", async () => {
  const { registry, dir } = await setUp({ a: '{{keyOrDefault "a" "0"}}', b: '{{keyOrDefault "b" "0"}}' });
  const handler = "cat a.out >> ran; until test -e go; do sleep 0.02; done; false";
  dir.start(`-template=a:a.out:${handler}`, "-template=b:b.out");
  await dir.holds("ran", "0");
  await registry.put("a", "1");
  dir.write("go", "");
  await dir.holds("ran", "01");
  await registry.put("b", "1");
  await dir.holds("ran", "011");
});

test("a failed command runs again by itself, and the signals can be chosen", async () => {
  const { dir } = await setUp({ a: "text" });
  const command = dir.start("-kill-signal=SIGUSR2", "-template=a:a.out:test -e go && cp a.out ran");
  await command.waitForOutput(/exited with status 1/);
  dir.write("go", "");
  await dir.holds("ran", "text");
  expect(await command.stop("SIGUSR2")).toBe(0);
});

test("-wait gathers changes", async () => {
  const { registry, proxy, dir } = await setUp({ in: '{{keyOrDefault "k" "0"}}' });
  dir.start("-wait=2s:10s", "-template=in:out:cat out >> ran");
  await dir.holds("ran", "0");
  await expect.poll(proxy.pending).toBe(1);
  const asked = proxy.queries.length;
  await registry.put("k", "1");
  await expect.poll(() => proxy.queries.length, { interval: 5 }).toBeGreaterThan(asked);
  await registry.put("k", "2");
  await dir.holds("ran", "02");
});

test("watches files, and reads templates again on SIGHUP", async () => {
  const { dir } = await setUp({ in: '{{file "part"}}', part: "a" });
  const command = dir.start("-template=in:out");
  await dir.holds("out", "a");
  dir.write("part", "b");
  await dir.holds("out", "b");
  dir.write("in", '{{file "part"}}!');
  command.process.kill("SIGHUP");
  await dir.holds("out", "b!");
  dir.write("in", "{{");
  expect([await command.stop("SIGHUP"), dir.read("out")]).toEqual([1, "b!"]);
});

test("SIGTERM leaves no command and no file of its own", async () => {
  const { dir } = await setUp({ in: "x" });
  const command = dir.start("-pid-file=pid", "-template=in:out:echo child $$; exec sleep 60");
  const [, child] = await command.waitForOutput(/child (\d+)\n/);
  expect(dir.read("pid")).toBe(String(command.process.pid));
  expect(await command.stop()).toBe(0);
  expect(() => process.kill(Number(child), 0)).toThrow("ESRCH");
  expect(readdirSync(dir.path("."))).toEqual(["in", "out"]);
});

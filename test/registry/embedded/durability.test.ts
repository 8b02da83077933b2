import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { openEmbedded } from "../../support/embedded-registry.js";
import { startGateway, tempDir } from "../../support/gateway.js";
import { freePort } from "../../support/ports.js";

async function startOn(dir: string) {
  const address = `127.0.0.1:${await freePort()}`;
  const registry = { address, dns_address: `127.0.0.1:${await freePort()}` };
  return {
    ...(await startGateway({ registry }, { args: [`-data-dir=${dir}`] })),
    api: `http://${address}/v1`,
  };
}

test("every acknowledged write survives SIGKILL, and only a live process holds the directory", async () => {
  const dir = tempDir();
  const gateway = await startOn(dir);
  await expect(openEmbedded({ dir })).rejects.toThrow(`is in use by process ${gateway.process.pid}`);
  const acknowledged: string[] = [];
  const write = async (writer: number) => {
    for (let round = 0; round < 100; round++) {
      const key = `${writer}/${round}`;
      const response = await fetch(`${gateway.api}/kv/${key}`, { method: "PUT", body: key });
      if ((await response.json()) === true && acknowledged.push(key) === 100) gateway.process.kill("SIGKILL");
    }
  };
  await Promise.allSettled(Array.from({ length: 10 }, (_, writer) => write(writer)));
  expect(acknowledged.length).toBeGreaterThanOrEqual(100);
  await gateway.exited;
  const { registry } = await openEmbedded({ dir });
  expect((await registry.keys("")).value.map(({ Key }) => Key)).toEqual(expect.arrayContaining(acknowledged));
  await expect(openEmbedded({ dir })).rejects.toThrow(/is in use/);
});

test("keys of any kind, registrations and maintenance survive a restart, and no index goes back", async () => {
  const { registry, dir } = await openEmbedded();
  const keys = ["\0", "__proto__", "a".repeat(8192), "meta", "\uffff", "😀"];
  await Promise.all(
    keys.toReversed().map((key) => registry.putKey(key, Buffer.from([0, 255]), { flags: 7 })),
  );
  await registry.register({ Name: "__proto__", Meta: JSON.parse('{"__proto__": "x"}') });
  await registry.setMaintenance("__proto__", true, "upgrade");
  await registry.setNodeMaintenance(true);
  const state = async (of: typeof registry) =>
    JSON.stringify([
      (await of.keys("")).value,
      await of.localServices(),
      await of.localChecks(),
      of.localNode.ID,
    ]);
  const before = await state(registry);
  const { index } = await registry.checks("any");
  await registry.close();

  const again = (await openEmbedded({ dir })).registry;
  expect(await state(again)).toBe(before);
  expect((await again.keys("")).value.map(({ Key }) => Key)).toEqual(keys);
  for (const result of [await again.keys("none"), await again.health("none")])
    expect(result.index).toBeGreaterThan(index);
  const folder = join(dir, "registry");
  for (const file of readdirSync(folder)) expect(statSync(join(folder, file)).mode & 0o077).toBe(0);
});

test("a TTL keeps running while the registry is down", async () => {
  const { registry, dir } = await openEmbedded();
  for (const TTL of ["1h", "3h"]) await registry.registerCheck({ Name: TTL, TTL });
  for (const id of ["1h", "3h"]) await registry.updateCheck(id, "warning", "slow");
  await registry.close();
  vi.setSystemTime(Date.now() + 2 * 3_600_000);
  onTestFinished(() => void vi.useRealTimers());
  const { check, status } = await openEmbedded({ dir });
  expect(await status("1h")).toBe("critical");
  expect(await check("3h")).toMatchObject({ Status: "warning", Output: "slow" });
});

test("a write that the disk refuses changes nothing, and later ones work", async () => {
  const dir = tempDir();
  const built = (path: string) =>
    JSON.stringify(join(process.env.SERVICEGATEWAY_BIN as string, "../..", path));
  const script = `
    import { EmbeddedRegistry } from ${built("registry/embedded/registry.js")};
    import { DataDir } from ${built("util/data-dir.js")};
    const registry = await EmbeddedRegistry.open({ dataDir: new DataDir(${JSON.stringify(dir)}), node: "n", log: { error() {} } });
    await registry.putKey("a", "old");
    const status = await registry.putKey("a", Buffer.alloc(512 * 1024)).catch((error) => error.status);
    const { value } = await registry.key("a");
    const written = await registry.putKey("a", "new", { cas: value.ModifyIndex });
    console.log(JSON.stringify([status, atob(value.Value), written]));
    await registry.close();`;
  const limited = 'ulimit -f 400; exec "$0" --input-type=module -e "$1"';
  const { stdout, stderr, status } = spawnSync("sh", ["-c", limited, process.execPath, script], {
    encoding: "utf8",
    timeout: 15_000,
  });
  expect([status, stdout], stderr).toEqual([0, '[500,"old",true]\n']);
  expect((await (await openEmbedded({ dir })).registry.key("a")).value?.Value).toBe(btoa("new"));
});

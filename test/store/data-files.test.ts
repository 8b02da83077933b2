import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, renameSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { pathApplication, tempDir } from "../support/gateway.js";
import { signJwt } from "../support/identity.js";
import { registryApiOf, startSite } from "../support/sites/store.js";
import { openEmbedded, pagesOf, record } from "../support/store.js";

const PAGE = 4096;
const registry = { address: "127.0.0.1:0", dns_address: "127.0.0.1:0" };

/** A data directory with the tokens t0, t1 and so on. Every tenth is longer than a page. */
async function withTokens(count: number) {
  const dir = tempDir();
  const store = openEmbedded(dir);
  const [short, long] = [signJwt(), signJwt({ groups: "g".repeat(2 * PAGE) })];
  const put = (n: number) =>
    store.putToken({ ...record(`t${n}`), jwt: n % 10 === 9 ? long : short }, undefined);
  await Promise.all(Array.from({ length: count }, (_, n) => put(n)));
  await store.close();
  return { dir, file: join(dir, "tokens/data.mdb"), args: [`-data-dir=${dir}`] };
}

test("a token file that is cut short gives 503, is left as it is, and works when it is restored", async () => {
  const { file, args } = await withTokens(20);
  const whole = readFileSync(file);
  truncateSync(file, 8192);
  const site = await startSite({}, { args, workers: 2 });
  const statuses = [
    await site.use("t1"),
    await site.put("new"),
    await site.revoke("t1"),
    await site.get("/open"),
  ];
  expect(statuses).toEqual([503, 503, 503, 200]);
  expect(site.output().match(/ error .*/g)).toEqual([
    expect.stringContaining(`${file} is damaged (it is cut short at 8192 bytes): restore it from a backup`),
  ]);
  expect(readFileSync(file).equals(whole.subarray(0, 8192))).toBe(true);
  writeFileSync(file, whole);
  expect(await site.use("t1")).toBe(200);
});

test("files that are damaged while the gateway runs do not end it", async () => {
  const { dir, file, args } = await withTokens(40);
  const whole = readFileSync(file);
  const site = await startSite({}, { args });
  let next = 0;
  // A token that was used is remembered for a moment, so each request takes another.
  const use = () => site.use(`t${next++}`);
  expect(await use()).toBe(200);
  truncateSync(`${file}-lock`, 0);
  expect(await use()).toBe(200);
  const garbled = Buffer.from(whole).fill(0xa5, 2 * PAGE);
  for (const damage of [
    () => truncateSync(file, 8192),
    () => truncateSync(file, 0),
    () => writeFileSync(file, garbled, { flag: "r+" }),
  ]) {
    damage();
    expect([await use(), await site.put("new"), await site.get("/open")]).toEqual([503, 503, 200]);
    writeFileSync(file, whole);
    expect(await use()).toBe(200);
  }
  renameSync(join(dir, "tokens"), join(dir, "aside"));
  expect([await use(), await site.put("new"), await site.use("new")]).toEqual([403, 200, 200]);
  expect(await site.stop()).toBe(0);
});

test("whatever page is cut, zeroed or garbled, the store gives every token or refuses, and writes nothing", async () => {
  const { dir, file } = await withTokens(20);
  const filling = openEmbedded(dir);
  for (const token of ["t0", "t1"]) await filling.deleteToken(token);
  const tokens = await pagesOf(filling);
  await filling.close();
  const whole = readFileSync(file);
  let refused = 0;
  for (let start = 0; start < whole.length; start += PAGE) {
    const filled = [0, 0xa5].map((byte) => Buffer.from(whole).fill(byte, start, start + PAGE));
    for (const bytes of [whole.subarray(0, start), whole.subarray(0, start + 100), ...filled]) {
      writeFileSync(file, bytes);
      const store = openEmbedded(dir);
      const found = await pagesOf(store).catch(() => undefined);
      // A page that is not in use may hold anything.
      if (found) expect(found).toEqual(tokens);
      else {
        refused++;
        await expect(store.putToken(record("new"), undefined)).rejects.toThrow(`${file} is damaged`);
        expect(readFileSync(file).equals(bytes)).toBe(true);
      }
      await store.close();
    }
  }
  expect(refused).toBeGreaterThan(whole.length / PAGE);
});

test("a file is never refused while another process writes to it, nor after that is killed", async () => {
  const { dir, file } = await withTokens(1);
  const script = `
    for (let n = 1; ; n++) await database.childTransaction(() => {
      for (let i = 0; i < n % 40; i++) {
        const key = "other/" + (n * 31 + i * 17) % 300;
        if (n % 7 < 3) database.removeSync(key);
        else database.putSync(key, "x".repeat((n * i * 7919) % (i % 9 ? 900 : 40_000)));
      }
      if (n % 25 === 0) console.log(n);
    });`;
  for (let round = 0; round < 2; round++) {
    const writer = await runOn(file, script);
    for (let opening = 0; opening < 30; opening++) {
      if (opening === 25) await writer.kill();
      const store = openEmbedded(dir);
      expect(await store.getToken("t0")).toBeDefined();
      await store.close();
    }
  }
});

test.each([Buffer.alloc(0), Buffer.alloc(100, 0xa5), Buffer.alloc(9000, 0xa5)])(
  "a lock file of $length bad bytes does no harm",
  async (bytes) => {
    const { dir, file } = await withTokens(1);
    writeFileSync(`${file}-lock`, bytes);
    const store = openEmbedded(dir);
    await store.putToken(record("new"), undefined);
    expect((await pagesOf(store)).flat()).toHaveLength(2);
  },
);

test("with a damaged registry the gateway serves, from the last good state too", async () => {
  const dir = tempDir();
  const args = [`-data-dir=${dir}`, "-consul-base=gateway"];
  const file = join(dir, "registry/data.mdb");
  const first = await startSite({ registry }, { args });
  const write = async (site: typeof first, path = "/changed") => {
    const body = JSON.stringify({ ...pathApplication(path, first.backend.url), auth: { disable: true } });
    return (await fetch(`${registryApiOf(site)}/kv/gateway/applications/kv`, { method: "PUT", body })).status;
  };
  expect(await write(first, "/kv")).toBe(200);
  await expect.poll(() => first.get("/kv")).toBe(200);
  const whole = readFileSync(file);
  truncateSync(file, 8192);
  expect([await write(first), await first.get("/kv"), await first.stop()]).toEqual([503, 200, 0]);

  const second = await startSite({ registry }, { args });
  expect(second.output()).toContain(`${file} is damaged (it is cut short at 8192 bytes): restore it`);
  expect([await second.get("/open"), await second.get("/kv"), await write(second)]).toEqual([200, 200, 503]);
  for (const path of ["/kv/?recurse", "/catalog/services", "/agent/services", "/status/leader"]) {
    expect((await fetch(registryApiOf(second) + path)).status, path).toBe(503);
  }
  expect(await second.stop()).toBe(0);
  expect(readFileSync(file).equals(whole.subarray(0, 8192))).toBe(true);

  writeFileSync(file, whole);
  truncateSync(join(dir, "registry/owner.mdb"), 100);
  const third = await startSite({ registry }, { args });
  expect((await fetch(`${registryApiOf(third)}/kv/gateway/applications/kv`)).status).toBe(200);
  expect(third.output()).toMatch(/owner\.mdb was damaged, and has been moved/);
});

test("with a damaged format.json the gateway serves, and uses no other file until it is mended", async () => {
  const { dir, args } = await withTokens(1);
  const file = join(dir, "format.json");
  writeFileSync(file, '{"for');
  const site = await startSite({ registry }, { args });
  const keys = await fetch(`${registryApiOf(site)}/kv/?recurse`);
  expect([await site.use("t0"), keys.status, await site.get("/open")]).toEqual([503, 503, 200]);
  expect(site.output()).toContain(`${file} is damaged`);
  writeFileSync(file, '{"format":1}');
  expect(await site.use("t0")).toBe(200);
});

test("while another process holds the write lock, the file opens and tokens are read", async () => {
  const { file, args } = await withTokens(10);
  const holding = `database.transactionSync(() => { writeSync(1, "held"); readSync(0, Buffer.alloc(1)); });`;
  const holder = await runOn(file, holding);
  const site = await startSite({}, { args, workers: 2 });
  // Each worker gets one, and gives up on it after a second.
  expect(await Promise.all([site.signOut("t0"), site.signOut("t1")])).toEqual([503, 503]);
  const uses = await Promise.all(["t2", "t3", "t4", "t5"].map(site.use));
  expect(uses).toEqual([200, 200, 200, 200]);
  await holder.kill();
  await expect.poll(() => site.signOut("t6")).toBe(204);
});

/** Runs a script with `database` in another process, and waits for its first output. */
async function runOn(path: string, script: string) {
  const opening = `
    import { readSync, writeSync } from "node:fs";
    import { open } from "lmdb";
    const database = open({ path: process.argv[1], encoding: "json", overlappingSync: false });`;
  const child = spawn(process.execPath, ["--input-type=module", "-e", opening + script, path], {
    cwd: import.meta.dirname,
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  await once(child.stdout, "data");
  return { kill: () => child.kill("SIGKILL") && once(child, "exit") };
}

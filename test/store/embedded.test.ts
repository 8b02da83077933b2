import { spawn } from "node:child_process";
import { hash } from "node:crypto";
import { once } from "node:events";
import { existsSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test, vi } from "vitest";
import { StoreError } from "../../src/store/port.js";
import { openDatabase } from "../../src/util/lmdb.js";
import { tempDir } from "../support/gateway.js";
import { add, openEmbedded, pagesOf, record } from "../support/store.js";

test("nothing is created until a token is written, and then it is private", async () => {
  const dir = join(tempDir(), "data");
  const store = openEmbedded(dir);
  await Promise.all([store.getToken("t"), store.deleteToken("t"), store.listTokens(), add(store)]);
  expect(existsSync(dir)).toBe(false);
  await store.putToken(record("t"), undefined);
  const files = readdirSync(join(dir, "tokens")).map((name) => statSync(join(dir, "tokens", name)));
  expect(files.map(({ mode }) => mode & 0o777)).toEqual([0o600, 0o600]);
});

test("another process's tokens are seen, and all that it acknowledged survive SIGKILL", async () => {
  const dir = tempDir();
  const store = openEmbedded(dir);
  expect(await store.getToken("t0")).toBeUndefined();
  const built = (path: string) => new URL(path, pathToFileURL(process.env.SERVICEGATEWAY_BIN as string));
  const script = `
    import { EmbeddedStore } from "${built("../store/embedded/store.js")}";
    import { DataDir } from "${built("../util/data-dir.js")}";
    const store = new EmbeddedStore(new DataDir(process.argv[1]), console);
    for (let n = 0; n < 100_000; n++) {
      await store.putToken({ token: "t" + n, jwt: "a.b.c", applications: [] }, undefined);
      console.log("t" + n);
    }`;
  const child = spawn(process.execPath, ["--input-type=module", "-e", script, dir]);
  onTestFinished(() => void child.kill("SIGKILL"));
  let output = "";
  child.stdout.on("data", (chunk) => (output += chunk));
  await expect.poll(() => store.getToken("t20")).toBeDefined();
  child.kill("SIGKILL");
  await once(child, "close");
  await store.putToken(record("after"), undefined);
  await store.close();
  const kept = (await pagesOf(openEmbedded(dir))).flat().map(({ token }) => token);
  expect(kept).toEqual(expect.arrayContaining([...output.trim().split("\n"), "after"]));
});

test("a sweep leaves only living tokens, in the stated shape", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => void vi.useRealTimers());
  const dir = tempDir();
  const store = openEmbedded(dir);
  await Promise.all(Array.from({ length: 1200 }, (_, n) => store.putToken(record(`t${n}`), 1000 + n)));
  await store.putToken(record("t0", "shop"), 9e12);
  const database = openDatabase(join(dir, "tokens"), "data.mdb");
  onTestFinished(() => database.close());
  vi.advanceTimersByTime(10_000);
  const id = hash("sha256", "t0");
  await expect
    .poll(() => [...database.getRange({ limit: 3 })])
    .toEqual([
      { key: `expiry/0009000000000000/${id}`, value: id },
      { key: `token/${id}`, value: { token: "t0", jwt: "a.b.c", applications: ["shop"], expiresAt: 9e12 } },
    ]);
});

test("a directory that cannot be written is named once, and used when it is mended", async () => {
  const dir = join(tempDir(), "data");
  writeFileSync(dir, "");
  const store = openEmbedded(dir);
  for (const token of "ab")
    await expect(store.putToken(record(token), undefined)).rejects.toThrow(StoreError);
  expect(store.lines).toEqual([expect.stringContaining("-data-dir")]);
  rmSync(dir);
  await store.putToken(record("a"), undefined);
  expect(await store.getToken("a")).toEqual(record("a"));
});

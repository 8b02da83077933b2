import { describe, expect, test } from "vitest";
import { type Store, StoreError } from "../../src/store/port.js";
import { tempDir } from "../support/gateway.js";
import { describeWithRedis, startRedis } from "../support/redis.js";
import { add, openEmbedded, openRedis, pagesOf, purgesOf, record } from "../support/store.js";

describe("the embedded store", () => contract(async () => openEmbedded(tempDir())));
describeWithRedis("the Redis store", () => contract(async () => openRedis((await startRedis()).address)));

function contract(open: () => Promise<Store>) {
  test("a token of any name is stored, replaced and deleted", async () => {
    const store = await open();
    for (const token of ["A===", "__proto__", "a b/*\r\n\0ü😀", "x".repeat(20_000)]) {
      expect(await store.getToken(token)).toBeUndefined();
      await store.putToken(record(token, "one", "two"), Date.now() + 60_000.5);
      expect(await store.getToken(token)).toEqual(record(token, "one", "two"));
      await store.putToken({ ...record(token), jwt: "new" }, 1e300);
      expect((await pagesOf(store)).flat()).toEqual([{ ...record(token), jwt: "new" }]);
      await store.deleteToken(token);
      await store.deleteToken(token);
      expect(await store.getToken(token)).toBeUndefined();
    }
  });

  test("application names come back as they were", async () => {
    const store = await open();
    for (const names of [["a;b"], [";"], [""], ["a", "b;c"], ["a"], []]) {
      await store.putToken(record("t", ...names), undefined);
      expect((await store.getToken("t"))?.applications).toEqual(names);
    }
  });

  test("a token expires, unless it was replaced by one that does not", async () => {
    const store = await open();
    await store.putToken(record("renewed"), Date.now() + 200);
    await store.putToken(record("renewed"), undefined);
    await store.putToken(record("past"), -5);
    await store.putToken(record("brief"), Date.now() + 200);
    await expect.poll(() => store.getToken("brief")).toBeUndefined();
    expect((await pagesOf(store)).flat()).toEqual([record("renewed")]);
  });

  test("of those who swap a value at once, one succeeds", async () => {
    const store = await open();
    const expiresAt = Date.now() + 60_000;
    for (const [round, expected] of [undefined, "0"].entries()) {
      const swap = () => store.swapValue({ key: "lease:a", expected, value: `${round}`, expiresAt });
      expect((await Promise.all([swap(), swap(), swap()])).filter(Boolean)).toHaveLength(1);
    }
    expect(await store.getValue("lease:a")).toBe("1");
    await store.deleteValue("lease:a");
    expect(await store.swapValue({ key: "lease:a", expected: "1", value: "2", expiresAt })).toBe(false);
    expect(await store.getValue("lease:a")).toBeUndefined();
  });

  test("a value that has expired counts as none", async () => {
    const store = await open();
    await store.swapValue({ key: "lease:a", value: "old", expiresAt: Date.now() + 100 });
    await expect.poll(() => store.getValue("lease:a")).toBeUndefined();
    expect(await store.swapValue({ key: "lease:a", value: "new", expiresAt: 1e300 })).toBe(true);
  });

  test("values are listed by prefix, and are no tokens", async () => {
    const store = await open();
    const keys = Array.from({ length: 1200 }, (_, n) => `a*:${n}`);
    const expiresAt = Date.now() + 60_000;
    await Promise.all([...keys, "ab:1"].map((key) => store.swapValue({ key, value: key, expiresAt })));
    const listed = new Set();
    let cursor: string | undefined;
    do {
      const page = await store.listValues("a*:", cursor);
      for (const { value } of page.values) listed.add(value);
      cursor = page.cursor;
    } while (cursor !== undefined);
    expect(listed).toEqual(new Set(keys));
    expect((await pagesOf(store)).flat()).toEqual([]);
  });

  test("a listing comes in pages and holds every token", async () => {
    const store = await open();
    const names = Array.from({ length: 1500 }, (_, n) => `t${n}`);
    await Promise.all(names.map((name) => store.putToken(record(name), undefined)));
    const pages = await pagesOf(store);
    expect(pages.length).toBeGreaterThan(2);
    expect(pages.flatMap((page) => page.map(({ token }) => token)).sort()).toEqual(names.sort());
  });

  test("counts add up in order, for each key", async () => {
    const store = await open();
    const tallies = await store.count([..."aba"].map((key) => ({ key, amount: 2, windowMs: 60_000 })));
    expect(tallies.map(({ count }) => count)).toEqual([2, 2, 4]);
    expect(tallies[0]?.remainingMs).toBe(60_000);
    const parallel = await Promise.all(Array.from({ length: 50 }, () => add(store)));
    expect(new Set(parallel.map((tally) => tally?.count)).size).toBe(50);
    expect(await store.count([])).toEqual([]);
  });

  test("a token bucket gives its burst, keeps nothing of what it refuses, and refills", async () => {
    const store = await open();
    const take = async (key: string, amount: number, windowMs: number) =>
      (await store.count([{ key, amount, windowMs, capacity: 3 }]))[0];
    const hours = 3 * 3_600_000;
    expect((await take("slow", 2, hours))?.count).toBe(2);
    expect((await take("slow", 50, hours))?.count).toBe(52);
    const refused = await take("slow", 1, hours);
    expect(refused?.count).toBe(4);
    expect(refused?.remainingMs).toBeGreaterThan(3_500_000);
    expect(refused?.remainingMs).toBeLessThan(3_600_000);

    expect((await take("quick", 1000, 300))?.count).toBe(1000);
    await expect.poll(async () => (await take("quick", 1, 300))?.count).toBeLessThanOrEqual(3);
    expect((await take("tiny", 2, 0.003))?.count).toBe(2);
  });

  test("a shortened window takes effect, and then a new one begins", async () => {
    const store = await open();
    await add(store, "k", 5, 3_600_000);
    expect(await add(store, "k", 1, 100)).toEqual({ count: 6, remainingMs: 100 });
    await expect.poll(async () => (await add(store, "k", 1, 3_600_000))?.count).toBe(1);
  });

  test("a purge reaches every listener", async () => {
    const store = await open();
    const heard = [purgesOf(store), purgesOf(store)];
    const purge = { application: "shop", target: '/a?b="ü"' };
    await expect
      .poll(() => store.publishPurge(purge).then(() => heard.map((all) => all.at(-1))))
      .toEqual([purge, purge]);
  });

  test("closing lets a write finish, and refuses later ones", async () => {
    const store = await open();
    const writing = store.putToken(record("t"), undefined);
    await store.close();
    await writing;
    await expect(store.putToken(record("t"), undefined)).rejects.toThrow(StoreError);
  });
}

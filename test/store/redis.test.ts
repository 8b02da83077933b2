import { expect, test } from "vitest";
import { createAuthority } from "../support/certificates.js";
import { describeWithRedis, startRedis } from "../support/redis.js";
import { add, openRedis, pagesOf, purgesOf, record, works } from "../support/store.js";

describeWithRedis("what Redis holds", () => {
  test("a token is a hash, and a write replaces all of it", async () => {
    const { address, client } = await startRedis();
    const store = openRedis(address);
    await client.hset("token_t", { jwt: "old", other: "x" });
    await store.putToken(record("t", "a", "b"), Date.now() + 60_000);
    expect(await client.hgetall("token_t")).toEqual({ jwt: "a.b.c", token: "t", applications: "a;b" });
    expect(await client.ttl("token_t")).toBeGreaterThan(30);
    await store.putToken(record("s", "a;b"), undefined);
    expect(await client.hget("token_s", "applications")).toBe(";");
    await client.hset("token_s", "applications", "c");
    expect(await store.getToken("s")).toEqual(record("s", "c"));
  });

  test("tokens of the Go program work, and foreign keys are passed over", async () => {
    const { address, client } = await startRedis();
    await client.hset("token_a", { jwt: "a.b.c", token: "a", applications: "x;y" });
    await client.hset("token_b", { jwt: "a.b.c", token: "b", applications: "" });
    await client.hset("token_c", { jwt: "a.b.c" });
    await client.multi().set("token_d", "x").hset("token_e", "f", "x").rpush("token_f", "x").exec();
    const store = openRedis(address);
    const listed = (await pagesOf(store)).flat().sort((a, b) => a.token.localeCompare(b.token));
    expect(listed).toEqual([record("a", "x", "y"), record("b"), record("c")]);
    for (const token of "def") expect(await store.getToken(token)).toBeUndefined();
  });

  test("counters always expire, and need no script to be loaded", async () => {
    const { address, client } = await startRedis();
    await client.mset("servicegateway:count:a", 7, "servicegateway:count:b", "text");
    const store = openRedis(address);
    expect((await add(store, "a"))?.count).toBe(8);
    await client.script("FLUSH");
    expect((await add(store, "b"))?.count).toBe(1);
    for (const key of "ab") expect(await client.pttl(`servicegateway:count:${key}`)).toBeGreaterThan(0);
  });

  test("a full Redis refuses writes, and still serves tokens", async () => {
    const { address, client } = await startRedis();
    const store = openRedis(address);
    await store.putToken(record("t"), undefined);
    await client.config("SET", "maxmemory", "1");
    await expect(store.putToken(record("t", "a"), undefined)).rejects.toThrow(/OOM/);
    await expect(add(store)).rejects.toThrow(/OOM/);
    expect(await store.getToken("t")).toEqual(record("t"));
    expect(store.lines).toEqual([expect.stringContaining("OOM")]);
  });

  test("purges stay within their database", async () => {
    const { address, client } = await startRedis();
    const [zero, one] = [openRedis(address), openRedis({ address, database: 1 })];
    const heard = purgesOf(openRedis({ address, database: 1 }));
    await expect.poll(() => client.pubsub("CHANNELS")).toEqual(["servicegateway:purge:1"]);
    await zero.publishPurge({ application: "zero", target: "/" });
    await one.publishPurge({ application: "one", target: "/" });
    await client.publish("servicegateway:purge:1", "null");
    await expect.poll(() => heard).toEqual([{ application: "one", target: "/" }, {}]);
  });
});

describeWithRedis("reaching Redis", () => {
  test("with a user, a password and a database", async () => {
    const rights = "~token_* ~servicegateway:* &servicegateway:* +@all -@dangerous";
    const { address, client } = await startRedis({
      password: "root",
      config: [`user gw on >p@ss ${rights}`],
    });
    await openRedis(`redis://gw:p%40ss@${address}/3`).putToken(record("t"), undefined);
    await client.select(3);
    expect(await client.keys("*")).toEqual(["token_t"]);
  });

  test.each([
    [{ password: "mistaken" }, /redis\.password/],
    [{}, /redis\.password/],
    [{ password: "secret", database: 99 }, /redis\.database: 99/],
  ])("%o is named as the fault, and nothing is written", async (settings, message) => {
    const { address, client } = await startRedis({ password: "secret" });
    const store = openRedis({ address, ...settings });
    await expect(store.putToken(record("t"), undefined)).rejects.toThrow(message);
    expect(store.lines).toEqual([expect.stringMatching(message)]);
    expect(store.lines[0]).not.toMatch(/secret|mistaken/);
    expect(await client.dbsize()).toBe(0);
  });

  test("over TLS, verified both ways", async () => {
    const authority = await createAuthority();
    const { certFile, keyFile } = await authority.issue(["redis.test"]);
    const { address } = await startRedis({ tls: { certFile, keyFile, caFile: authority.caFile } });
    const own = { address, cert_file: certFile, key_file: keyFile };
    const ca_file = authority.caFile;
    const good = openRedis({ ...own, ca_file, server_name: "redis.test" });
    await expect.poll(() => works(good)).toBe(true);
    await expect(add(openRedis({ ...own, ca_file }))).rejects.toThrow(/does not match certificate/);
    await expect(add(openRedis({ ...own, server_name: "redis.test" }))).rejects.toThrow(/certificate/);
    await expect(add(openRedis({ address, ca_file: `${ca_file}.gone` }))).rejects.toThrow(/\.gone/);
    expect(() => openRedis({ address, cert_file: certFile })).toThrow(/needs key_file/);
  });
});

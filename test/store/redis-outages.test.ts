import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { StoreError } from "../../src/store/port.js";
import { describeWithRedis, startRedis, type TestRedis } from "../support/redis.js";
import { add, openRedis, purgesOf, record, works } from "../support/store.js";

const subscribed = ({ client }: TestRedis) =>
  expect.poll(() => client.pubsub("CHANNELS", "servicegateway:*")).toHaveLength(1);

describeWithRedis("when Redis is away", () => {
  test.each([
    ["kill", "restart"],
    ["freeze", "thaw"],
  ] as const)("after a %s calls fail at once, until the %s", async (away, back) => {
    const redis = await startRedis();
    const store = openRedis(redis.address);
    await add(store);
    await redis[away]();
    await expect(add(store, "lost")).rejects.toThrow(StoreError);
    await expect.poll(() => store.lines).toHaveLength(1);
    await expect(Promise.race([add(store, "later"), nextTurn()])).rejects.toThrow(StoreError);
    await redis[back]();
    await expect.poll(() => works(store)).toBe(true);
    expect((await add(store, "later"))?.count).toBe(1);
    expect((await add(store, "lost"))?.count).toBeLessThanOrEqual(2);
    expect(store.lines).toEqual([expect.stringMatching(/unavailable/), expect.stringMatching(/again/)]);
  });

  test("frozen from the start, it is used when it answers", async () => {
    const redis = await startRedis();
    redis.freeze();
    const store = openRedis(redis.address);
    await expect(add(store)).rejects.toThrow(/no answer/);
    redis.thaw();
    await expect.poll(() => works(store)).toBe(true);
    expect((await add(store))?.count).toBe(1);
  });

  test("a listener gets a purge of everything after a gap", async () => {
    const redis = await startRedis();
    const heard = purgesOf(openRedis(redis.address));
    await subscribed(redis);
    await redis.restart();
    await expect.poll(() => heard).toEqual([{}]);
  });

  test.each([
    [1, [{ application: "a", target: "/0" }]],
    [5000, [{}]],
  ])("%i unsent purges are made up for", async (number, expected) => {
    const redis = await startRedis({ config: ["user sender on >p ~* &* +@all"] });
    const heard = purgesOf(openRedis(redis.address));
    await subscribed(redis);
    await redis.client.acl("SETUSER", "sender", "off");
    const sender = openRedis({ address: redis.address, username: "sender", password: "p" });
    const purges = Array.from({ length: number }, (_, n) => ({ application: "a", target: `/${n}` }));
    await Promise.allSettled(purges.map((purge) => sender.publishPurge(purge)));
    await redis.client.acl("SETUSER", "sender", "on");
    await expect.poll(() => heard).toEqual(expected);
  });

  test("a master that became a replica is left until it takes writes again", async () => {
    const [redis, other] = [await startRedis(), await startRedis()];
    const store = openRedis(redis.address);
    await add(store);
    await redis.client.replicaof("127.0.0.1", other.port);
    await expect(add(store)).rejects.toThrow(/READONLY/);
    await expect.poll(() => store.lines).toEqual([expect.stringMatching(/unavailable/)]);
    await redis.client.replicaof("NO", "ONE");
    await expect.poll(() => add(store, "new").catch(() => {})).toMatchObject({ count: 1 });
  });

  test.each(["kill", "freeze"] as const)("Sentinel leads to the new master after a %s", async (away) => {
    const master = await startRedis({ password: "data" });
    const config = [`replicaof 127.0.0.1 ${master.port}`, "masterauth data"];
    const replica = await startRedis({ password: "data", config });
    await expect.poll(() => master.client.info("replication")).toContain("state=online");
    const watching = [
      `monitor main 127.0.0.1 ${master.port} 1`,
      "auth-pass main data",
      "down-after-milliseconds main 1000",
    ];
    const options = { sentinel: true, password: "watch", config: watching.map((line) => `sentinel ${line}`) };
    const [mute, sentinel] = [await startRedis({ sentinel: true }), await startRedis(options)];
    mute.freeze();
    const addresses = [mute.address, sentinel.address];
    const store = openRedis({ password: "data", sentinel: { master: "main", addresses, password: "watch" } });
    const heard = purgesOf(store);
    await expect.poll(() => works(store)).toBe(true);
    await store.putToken(record("old"), undefined);
    await expect.poll(() => replica.client.exists("token_old")).toBe(1);
    await expect.poll(() => sentinel.client.call("sentinel", "replicas", "main")).toHaveLength(1);
    await subscribed(master);
    await master[away]();
    await expect.poll(() => add(store).catch(() => {})).toBeDefined();
    expect(await replica.client.exists("servicegateway:count:k")).toBe(1);
    expect(await store.getToken("old")).toEqual(record("old"));
    await subscribed(replica);
    await expect.poll(() => heard).toContainEqual({});
  });
});

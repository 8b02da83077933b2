import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { describeWithRedis, startRedis, type TestRedis } from "../support/redis.js";
import { startSite } from "../support/sites/store.js";
import { openRedis, record, works } from "../support/store.js";

async function startPair(config: string[] = []) {
  const master = await startRedis({ config });
  const replica = await startRedis({ config: [...config, `replicaof 127.0.0.1 ${master.port}`] });
  await master.client.set("ready", "1");
  await expect.poll(() => replica.client.get("ready")).toBe("1");
  await master.client.del("ready");
  await expect.poll(() => master.client.wait(1, 100)).toBe(1);
  return { master, replica };
}

async function startSentinel(master: TestRedis) {
  const sentinel = await startRedis({
    sentinel: true,
    config: [`sentinel monitor main 127.0.0.1 ${master.port} 1`],
  });
  const ask = async (question: string) => String(await sentinel.client.call("sentinel", question, "main"));
  await expect.poll(() => ask("replicas")).toContain("master-link-status,ok");
  return { ask, settings: { sentinel: { master: "main", addresses: [sentinel.address] } } };
}

/** Makes it the replica of a server that speaks no Redis. */
async function cutOff({ client }: TestRedis) {
  await client.replicaof("127.0.0.1", new URL((await startBackend(() => {})).url).port);
}

describeWithRedis("Redis with replicas", () => {
  test.each([
    ["every command", "+@all"],
    ["neither WAIT nor INFO", "+@all -wait -info"],
  ])(
    "what is acknowledged during SENTINEL FAILOVER holds afterwards, under an ACL with %s",
    async (_, rights) => {
      const { master, replica } = await startPair([`user gw on >p ~* &* ${rights}`]);
      const sentinel = await startSentinel(master);
      const site = await startSite({ redis: { ...sentinel.settings, username: "gw", password: "p" } });
      await expect.poll(() => site.put("old")).toBe(200);
      await expect.poll(() => replica.client.exists("token_old")).toBe(1);
      await sentinel.ask("failover");
      await expect.poll(() => replica.client.info("replication"), { interval: 5 }).toContain("role:master");
      await Promise.all([
        expect.poll(() => site.revoke("old")).toBe(204),
        expect.poll(() => site.put("new")).toBe(200),
      ]);
      expect(await replica.client.keys("token_*")).toEqual(["token_new"]);
      await expect.poll(() => Promise.all([site.use("old"), site.use("new")])).toEqual([403, 200]);
    },
  );

  test("a revocation needs a replica that Sentinel could promote, even if the master has lost it", async () => {
    const { master, replica } = await startPair();
    const store = openRedis((await startSentinel(master)).settings);
    await store.putToken(record("t"), undefined);
    await replica.client.replicaof("NO", "ONE");
    await expect(store.deleteToken("t")).rejects.toThrow(/1 of its replicas did not confirm/);
  });

  test("a silent replica holds up revocations alone, and a dead one nothing", async () => {
    const { master, replica } = await startPair();
    const store = openRedis(master.address);
    for (const token of "abc") await store.putToken(record(token), undefined);
    await store.deleteToken("a");
    expect(await replica.client.exists("token_a")).toBe(0);

    replica.freeze();
    const refused = expect(store.deleteToken("b")).rejects.toThrow(/did not confirm/);
    const waiting = async () => (await master.client.info("clients")).includes("blocked_clients:1");
    await expect.poll(waiting, { interval: 5 }).toBe(true);
    await store.putToken(record("new"), undefined);
    expect([await store.getToken("c"), await waiting()]).toEqual([record("c"), true]);
    await refused;
    // The master has nothing left to delete, but the replica has.
    await expect(openRedis(master.address).deleteToken("b")).rejects.toThrow(/did not confirm/);
    await expect(store.putToken(record("c", "shop"), undefined)).rejects.toThrow(/did not confirm/);

    await replica.kill();
    await expect.poll(() => master.client.info("replication")).toContain("connected_slaves:0");
    await store.deleteToken("b");
  });

  test.each([
    ["every command", "+@all"],
    ["no INFO", "+@all -info"],
  ])("demoted and cut off, it admits no token, under an ACL with %s", async (_, rights) => {
    const redis = await startRedis({ config: [`user gw on >p ~* &* ${rights}`] });
    const site = await startSite({ redis: `redis://gw:p@${redis.address}` }, { workers: 2 });
    expect([await site.put("a"), await site.put("b"), await site.use("a")]).toEqual([200, 200, 200]);
    await cutOff(redis);
    await expect.poll(() => site.use("a")).toBe(503);
    expect([await site.use("b"), await site.get("/open")]).toEqual([503, 200]);
    await redis.client.replicaof("NO", "ONE");
    await expect.poll(() => site.use("b")).toBe(200);
  });

  test("an address that names a replica can be read while that follows its master", async () => {
    const { replica } = await startPair();
    const store = openRedis(replica.address);
    expect(await works(store)).toBe(true);
    await cutOff(replica);
    await expect.poll(() => works(store)).toBe(false);
    await expect.poll(() => store.lines).toEqual([expect.stringContaining("cut off from its master")]);
  });
});

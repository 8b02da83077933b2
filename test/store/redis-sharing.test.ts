import { expect, test } from "vitest";
import { describeWithRedis, startRedis } from "../support/redis.js";
import { startSite } from "../support/sites/store.js";
import { add, openRedis, record } from "../support/store.js";

/** The least that a user has ever needed. It must stay enough. */
const COMMANDS = "del eval hmget hset incrby pexpire pexpireat ping pttl publish scan select set subscribe";

async function startWithAcl(without = "") {
  const allowed = COMMANDS.split(" ").filter((command) => command !== without);
  const rights = `~token_* ~servicegateway:* &servicegateway:* +${allowed.join(" +")}`;
  const redis = await startRedis({ config: [`user gw on >p ${rights}`] });
  return { ...redis, url: `redis://gw:p@${redis.address}` };
}

const limit = { burst: 2, window: "1h", on_store_error: "reject" };

describeWithRedis("a Redis that other programs use too", () => {
  test("their keys under token_ are neither deleted, replaced nor listed", async () => {
    const { address, client } = await startRedis();
    await client
      .multi()
      .sadd("token_blacklist", "x")
      .set("token_string", "x")
      .hset("token_hash", "owner", "x")
      .rpush("token_list", "x")
      .zadd("token_sorted", 1, "x")
      .xadd("token_stream", "*", "a", "x")
      .exec();
    const keys = await client.keys("*");
    const dumps = () => Promise.all(keys.map((key) => client.dumpBuffer(key)));
    const before = await dumps();
    const site = await startSite({ redis: address });
    for (const name of keys.map((key) => key.slice("token_".length))) {
      expect([await site.signOut(name), await site.revoke(name), await site.use(name)]).toEqual([
        204, 204, 403,
      ]);
      expect(await client.exists(`token_${name}`), name).toBe(1);
      expect(await site.put(name)).toBe(409);
    }
    expect(await dumps()).toEqual(before);
    expect(await (await fetch(`${site.adminUrl}/tokens`)).json()).toEqual([]);
    expect([await site.put("ours"), await site.signOut("ours"), await site.use("ours")]).toEqual([
      200, 204, 403,
    ]);
  });

  test("the least ACL serves tokens and limits, with a warning that WAIT is missing", async () => {
    const { url } = await startWithAcl();
    const site = await startSite({ redis: url, rate_limiting: limit });
    expect([await site.put("t"), await site.put("t"), await site.use("t")]).toEqual([200, 200, 200]);
    expect([await site.revoke("t"), await site.revoke("t")]).toEqual([204, 204]);
    await expect.poll(() => site.use("t")).toBe(403);
    expect([await site.get("/open"), await site.get("/open"), await site.get("/open")]).toEqual([
      200, 200, 429,
    ]);
    expect(site.output().match(/ (warn|error) .*Redis.*/g)).toEqual([
      expect.stringMatching(/warn .*allow WAIT/),
    ]);
  });

  test("an ACL without INCRBY is a store error", async () => {
    const { url } = await startWithAcl("incrby");
    const site = await startSite({ redis: url, rate_limiting: limit });
    expect([await site.get("/open"), await site.get("/open")]).toEqual([503, 503]);
    await site.waitForOutput(/refused a command/);
  });

  test.each(["eval", "pttl", "pexpire"])("without %s a count fails", async (command) => {
    await expect(add(openRedis((await startWithAcl(command)).url))).rejects.toThrow(/NOPERM|can't run/);
  });

  test.each(["eval", "hmget", "pttl", "hset", "pexpireat"])(
    "without %s no token is left",
    async (command) => {
      const { url, client } = await startWithAcl(command);
      await expect(openRedis(url).putToken(record("t", "a"), 9e12)).rejects.toThrow(/NOPERM|can't run/);
      expect(await client.keys("*")).toEqual([]);
    },
  );

  test("without DEL a token is not revoked, and a failed write leaves no JWT without its limits", async () => {
    const { url, client } = await startWithAcl("del");
    await client.hset("token_t", "jwt", "old");
    const store = openRedis(url);
    await expect(store.deleteToken("t")).rejects.toThrow(/NOPERM|can't run/);
    await expect(store.putToken(record("t", "a"), undefined)).rejects.toThrow(/NOPERM|can't run/);
    expect(await store.getToken("t")).toEqual(record("t", "a"));
  });

  test("reading a counter begins no window", async () => {
    const { address, client } = await startRedis();
    const store = openRedis(address);
    expect((await add(store, "k", 0))?.count).toBe(0);
    expect(await client.keys("*")).toEqual([]);
    await add(store, "k", 3);
    expect((await add(store, "k", 0))?.count).toBe(3);
  });
});

import { randomUUID } from "node:crypto";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { addressOf, bytesOf, statusOf } from "../../src/registry/model.js";
import { type Read, type Registry, RegistryError } from "../../src/registry/port.js";

/** An empty registry whose node is `node-1`. */
export interface Subject {
  registry: Registry;
  stop(): Promise<void>;
}

const unique = () => `t${randomUUID().slice(0, 8)}`;
const TTL = { TTL: "10m" };

/** What every Registry does. Tests poll after a registration, since Consul's agent fills the catalog later. */
export function describeRegistry(title: string, start: () => Promise<Subject>) {
  describe(title, () => {
    let subject: Subject;
    let registry: Registry;
    beforeAll(async () => {
      subject = await start();
      registry = subject.registry;
    });
    afterAll(() => subject?.stop());

    const text = async (key: string) => {
      const { value } = await registry.key(key);
      return value && bytesOf(value).toString();
    };
    const names = async (prefix: string) => (await registry.keys(prefix)).value.map(({ Key }) => Key);
    const instances = async (name: string) => (await registry.health(name)).value;
    const statuses = async (name: string) => (await instances(name)).map(({ Checks }) => statusOf(Checks));

    /** Makes a change under a blocking query, and gives the first value that a query woke with and `done` likes. */
    async function wake<T>(read: Read<T>, change: () => Promise<unknown>, done: (value: T) => boolean) {
      const before = await read({});
      let blocked = read({ index: before.index, waitMs: 60_000 });
      await change();
      for (let result = await blocked; ; result = await blocked) {
        expect(result.index).toBeGreaterThan(before.index);
        if (done(result.value)) return result.value;
        blocked = read({ index: result.index, waitMs: 60_000 });
      }
    }

    it("gives nothing, and an index, for what is not there", async () => {
      const name = unique();
      const results = await Promise.all([
        registry.key(name),
        registry.keys(name),
        registry.health(name),
        registry.checksOf(name),
        registry.node(name),
      ]);
      expect(results.map(({ value }) => value)).toEqual([undefined, [], [], [], undefined]);
      for (const { index, filtered } of results)
        expect([index > 0n, Boolean(filtered)]).toEqual([true, false]);
      expect((await registry.events(name)).value).toEqual([]);
    });

    it("stores bytes, flags and empty values", async () => {
      const key = unique();
      const bytes = Buffer.from([0, 255, 128, 10]);
      expect(await registry.putKey(key, bytes, { flags: 42 })).toBe(true);
      const { value: first } = await registry.key(key);
      expect(first).toMatchObject({ Key: key, Value: bytes.toString("base64"), Flags: 42, LockIndex: 0 });
      await registry.putKey(key, "");
      const { value: second } = await registry.key(key);
      expect(second).toMatchObject({ Value: null, Flags: 0, CreateIndex: first?.CreateIndex });
      expect(second?.ModifyIndex).toBeGreaterThan(Number(first?.ModifyIndex));
    });

    it.each([
      "a b",
      "a?recurse",
      "100%",
      "%2F",
      "a#b",
      "a+b&c=d",
      "größe/日本/🙂",
      "a..b",
      "a\\b",
      "__proto__",
    ])("keeps the key %j as it is", async (name) => {
      const folder = `${unique()}/`;
      await registry.putKey(folder + name, name);
      expect([await text(folder + name), await names(folder)]).toEqual([name, [folder + name]]);
      await registry.deleteKey(folder + name);
      expect(await names(folder)).toEqual([]);
    });

    it("lists and deletes by prefix", async () => {
      const base = unique();
      for (const key of ["/b", "-other/a", "/a/x", "/"]) await registry.putKey(base + key, "v");
      expect(await names(base)).toEqual(["-other/a", "/", "/a/x", "/b"].map((key) => base + key));
      await registry.deleteKey(`${base}/`);
      expect(await names(`${base}/`)).toHaveLength(2);
      expect(await registry.deleteKey(`${base}/`, { recurse: true })).toBe(true);
      expect(await names(base)).toEqual([`${base}-other/a`]);
    });

    it("lets one of several check-and-sets win", async () => {
      const key = unique();
      const won = await Promise.all(["0", "1", "2"].map((value) => registry.putKey(key, value, { cas: 0 })));
      expect(won.filter(Boolean)).toHaveLength(1);
      expect(await text(key)).toBe(String(won.indexOf(true)));
      const cas = (await registry.key(key)).value?.ModifyIndex;
      expect(await registry.putKey(key, "next", { cas })).toBe(true);
      expect([await registry.putKey(key, "late", { cas }), await registry.deleteKey(key, { cas })]).toEqual([
        false,
        false,
      ]);
      expect(await registry.deleteKey(key, { cas: (await registry.key(key)).value?.ModifyIndex })).toBe(true);
      expect(await text(key)).toBeUndefined();
    });

    it("refuses a value over 512 KiB, and keeps the old one", async () => {
      const key = unique();
      await registry.putKey(key, "old");
      await expect(registry.putKey(key, "x".repeat(512 * 1024 + 1))).rejects.toMatchObject({ status: 413 });
      expect(await text(key)).toBe("old");
    });

    it("wakes a query for a prefix on a write and on a deletion", async () => {
      const base = unique();
      const read: Read<readonly unknown[]> = (query) => registry.keys(base, query);
      expect(
        await wake(
          read,
          () => registry.putKey(`${base}/a`, "1"),
          (list) => list.length > 0,
        ),
      ).toHaveLength(1);
      expect(
        await wake(
          read,
          () => registry.deleteKey(`${base}/a`),
          (list) => list.length < 1,
        ),
      ).toEqual([]);
    });

    it("blocks for the wait if nothing changes, and not at all on an old index", async () => {
      const key = unique();
      await registry.putKey(key, "1");
      const before = await registry.key(key);
      for (const index of [before.index, before.index + 1_000_000n]) {
        const start = performance.now();
        expect(await registry.key(key, { index, waitMs: 150 })).toEqual(before);
        expect(performance.now() - start).toBeGreaterThan(140);
      }
      await registry.putKey(key, "2");
      expect((await registry.key(key, { index: before.index, waitMs: 60_000 })).index).toBeGreaterThan(
        before.index,
      );
    });

    it("ends a blocking query when its signal aborts", async () => {
      const controller = new AbortController();
      const blocked = registry.nodes({ index: 2n ** 40n, waitMs: 60_000, signal: controller.signal });
      await registry.datacenters();
      controller.abort();
      await expect(blocked).rejects.toThrow();
    });

    it("describes itself and its node", async () => {
      expect(await registry.self()).toEqual({ node: "node-1", datacenter: "dc1" });
      expect(await registry.datacenters()).toEqual(["dc1"]);
      const { value: nodes } = await registry.nodes({ datacenter: "dc1", maxStaleMs: 5000 });
      expect(nodes).toMatchObject([{ Node: "node-1", Address: "127.0.0.1", Datacenter: "dc1" }]);
      expect((await registry.node("node-1")).value?.Services.consul?.Service).toBe("consul");
    });

    it("fails for an unknown datacenter and a service without a name", async () => {
      await expect(registry.health("web", { datacenter: "nowhere" })).rejects.toThrow(
        "No path to datacenter",
      );
      const error = await registry.register({ Name: "" }).catch((reason: unknown) => reason);
      expect(error).toBeInstanceOf(RegistryError);
      expect(error).toMatchObject({ status: 400, message: expect.stringContaining("Missing service name") });
    });

    it("lists instances under any case of their name, until they deregister", async () => {
      const Name = unique();
      const [one, two] = [`${Name}-1`, `${Name}-2`];
      const details = {
        Address: "127.0.0.2",
        Port: 1,
        Tags: ["a", "b"],
        Meta: { zone: "x" },
        Weights: { Passing: 3, Warning: 1 },
      };
      await registry.register({ Name, ID: one, ...details });
      await registry.register({ Name, ID: two, Port: 2, Tags: ["b", "c"] });
      await expect
        .poll(async () => (await instances(Name.toUpperCase())).map(addressOf))
        .toEqual(["127.0.0.2", "127.0.0.1"]);
      expect((await instances(Name))[0]?.Service).toMatchObject({ ID: one, Service: Name, ...details });
      expect((await registry.services()).value[Name]?.toSorted()).toEqual(["a", "b", "c"]);
      expect((await registry.localServices())[two]).toMatchObject({ Service: Name, Address: "", Port: 2 });
      for (const id of [one, two, two]) await registry.deregister(id);
      await expect.poll(() => instances(Name)).toEqual([]);
      expect((await registry.services()).value).not.toHaveProperty(Name);
    });

    it("follows TTL checks, of which the worst counts", async () => {
      const Name = unique();
      await registry.register({ Name, Checks: [{ ...TTL, Status: "passing" }, TTL] });
      await expect.poll(() => statuses(Name)).toEqual(["critical"]);
      expect(
        (await registry.checks("critical")).value.filter((check) => check.ServiceName === Name),
      ).toHaveLength(1);
      for (const status of ["warning", "passing"] as const) {
        expect(await registry.updateCheck(`service:${Name}:2`, status, "said so")).toBe(true);
        await expect.poll(() => statuses(Name)).toEqual([status]);
      }
      expect((await registry.checksOf(Name)).value.map(({ Output }) => Output)).toEqual(["", "said so"]);
      expect(await registry.updateCheck(unique(), "passing")).toBe(false);
    });

    it("fails a check whose TTL runs out", async () => {
      const Name = unique();
      await registry.register({ Name, Check: { TTL: "100ms", Status: "passing" } });
      await expect.poll(() => statuses(Name)).toEqual(["critical"]);
    });

    it("replaces an instance together with its checks", async () => {
      const Name = unique();
      await registry.register({ Name, Port: 1, Check: { ...TTL, CheckID: `${Name}-old` } });
      await registry.register({ Name, Port: 2, Check: { ...TTL, CheckID: `${Name}-new` } });
      await expect
        .poll(async () => (await registry.checksOf(Name)).value)
        .toMatchObject([{ CheckID: `${Name}-new` }]);
      expect(await instances(Name)).toMatchObject([{ Service: { Port: 2 } }]);
    });

    // No ID with "%": Consul 1.10 decodes IDs twice.
    it.each(["plain", "a b?c#d", "a/größe"])(
      "takes the instance %j out for maintenance, and back",
      async (suffix) => {
        const Name = unique();
        const ID = `${Name}-${suffix}`;
        await registry.register({ Name, ID, Check: TTL });
        expect(await registry.updateCheck(`service:${ID}`, "passing")).toBe(true);
        await registry.setMaintenance(ID, true, "up & away");
        await expect.poll(() => statuses(Name)).toEqual(["critical"]);
        expect((await registry.checksOf(Name)).value.map(({ Notes }) => Notes)).toContain("up & away");
        await registry.setMaintenance(ID, false);
        await expect.poll(() => statuses(Name)).toEqual(["passing"]);
        await registry.deregister(ID);
        await expect(registry.setMaintenance(ID, true)).rejects.toMatchObject({ status: 404 });
      },
    );

    it("wakes queries for services, health and checks", async () => {
      const Name = unique();
      const id = `service:${Name}`;
      await wake(
        (query) => registry.services(query),
        () => registry.register({ Name, Check: TTL }),
        (all) => Name in all,
      );
      await wake(
        (query) => registry.health(Name, query),
        () => registry.updateCheck(id, "passing"),
        ([one]) => one !== undefined && statusOf(one.Checks) === "passing",
      );
      await wake(
        (query) => registry.checks("any", query),
        () => registry.updateCheck(id, "warning"),
        (all) => all.some(({ CheckID, Status }) => CheckID === id && Status === "warning"),
      );
      expect(
        await wake(
          (query) => registry.health(Name, query),
          () => registry.deregister(Name),
          (all) => all.length === 0,
        ),
      ).toEqual([]);
    });

    it("ends the queries under way when it is closed", async () => {
      const blocked = registry.nodes({ index: 2n ** 40n, waitMs: 60_000 }).catch((error: unknown) => error);
      await registry.datacenters();
      await registry.close();
      expect(await blocked).toBeInstanceOf(RegistryError);
    });
  });
}

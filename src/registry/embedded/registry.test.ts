import { expect, test } from "vitest";
import { openEmbedded } from "../../../test/support/embedded-registry.js";

test("of concurrent check-and-sets on one key, exactly one wins", async () => {
  const { registry } = await openEmbedded();
  const results = await Promise.all(
    ["a", "b", "c"].map((value) => registry.putKey("lock", value, { cas: 0 })),
  );
  expect(results).toEqual([true, false, false]);
});

test("a prefix's index follows its own writes and deletes only", async () => {
  const { registry } = await openEmbedded();
  await Promise.all([registry.putKey("a/1", "x"), registry.putKey("a/2", "x")]);
  const { index } = await registry.keys("a/");
  const blocked = registry.keys("a/", { index });
  await registry.putKey("b", "x");
  await registry.putKey("a/1", "x");
  expect((await registry.keys("a/")).index).toBe(index);
  await registry.deleteKey("a/", { recurse: true });
  expect((await blocked).value).toEqual([]);
});

test("the index of a prefix does not fall when old deletes are forgotten", async () => {
  const { registry } = await openEmbedded();
  await Promise.all(Array.from({ length: 10_001 }, (_, at) => registry.putKey(`a/${at}`, "")));
  await registry.deleteKey("a/", { recurse: true });
  const { index } = await registry.keys("a/");
  await Promise.all([registry.putKey("b", "x"), registry.deleteKey("c")]);
  expect((await registry.keys("a/")).index).toBeGreaterThanOrEqual(index);
  expect((await registry.keys("")).value.map(({ Key }) => Key)).toEqual(["b"]);
});

test("only a change raises an index, and only those that it concerns", async () => {
  const { registry } = await openEmbedded();
  const web = { Name: "web", Check: { TTL: "1h" } };
  await Promise.all([registry.register(web), registry.register({ Name: "db" })]);
  await registry.updateCheck("service:web", "passing");
  const raisedBy = async (change: () => Promise<unknown>) => {
    const read = async () => ({
      web: await registry.health("WEB"),
      db: await registry.health("db"),
      services: await registry.services(),
      node: await registry.node("node-1"),
      checks: await registry.checks("any"),
    });
    const before = Object.values(await read());
    await change();
    return Object.entries(await read()).flatMap(([name, { index }], at) =>
      index === before[at]?.index ? [] : name,
    );
  };
  expect(await raisedBy(() => registry.updateCheck("service:web", "passing"))).toEqual([]);
  expect(await raisedBy(() => registry.register(web))).toEqual([]);
  expect(await raisedBy(() => registry.updateCheck("service:web", "warning"))).toEqual(["web", "checks"]);
  expect(await raisedBy(() => registry.register({ Name: "db", ID: "db-2" }))).toEqual([
    "db",
    "services",
    "node",
  ]);
  expect(await raisedBy(() => registry.setNodeMaintenance(true))).toEqual(["web", "db", "checks"]);
  expect(await raisedBy(() => registry.deregister("web"))).toEqual(["web", "services", "node", "checks"]);
});

test("existing checks are replaced unless that is turned off, and follow a renamed service", async () => {
  const { registry } = await openEmbedded();
  const register = (name: string, id: string, options = {}) =>
    registry.register({ id: "one", name, check: { check_id: id, ttl: "1h" } }, options);
  const ids = async (name: string) =>
    (await registry.checksOf(name)).value.map((it) => `${it.ServiceName} ${it.CheckID}`);
  await register("old", "a");
  await register("new", "b", { replaceExistingChecks: false });
  expect([await ids("old"), await ids("new")]).toEqual([[], ["new a", "new b"]]);
  await register("new", "c");
  expect(await ids("new")).toEqual(["new c"]);
});

test.each([
  [{ Port: "80" }, /Port: expected a whole number/],
  [{ Tags: [1] }, /Tags\[0\]: expected a string/],
  [{ Meta: { "a b": "" } }, /Meta\.a b: a key is/],
  [{ Weights: { Passing: 0 } }, /Weights\.Passing/],
  [{ Adress: "x" }, /Adress: unknown field/],
  [{ Check: { TTL: "10" } }, /Check\.TTL: expected a duration/],
  [{ Check: { TCP: "127.0.0.1:1" } }, /Check\.Interval: must be > 0/],
  [{ Check: { GRPC: "127.0.0.1:1", Interval: "1s" } }, /GRPC: .*use Consul/],
])("the registration %j is refused", async (fields, message) => {
  const { registry, serviceIds } = await openEmbedded();
  await expect(registry.register({ Name: "web", ...fields })).rejects.toMatchObject({
    status: 400,
    message: expect.stringMatching(message),
  });
  expect(await serviceIds()).toEqual([]);
});

test("the last 256 events are kept, but none that is for another node", async () => {
  const { registry } = await openEmbedded();
  for (let at = 0; at < 300; at++) await registry.fireEvent(`e${at}`);
  const { value, index } = await registry.events(undefined);
  expect([value.length, value[0]?.Name]).toEqual([256, "e44"]);
  const blocked = registry.events(undefined, { index });
  await registry.fireEvent("theirs", "", { node: "^other" });
  await registry.fireEvent("ours", "", { node: "^node" });
  expect((await blocked).value.slice(-2).map(({ Name }) => Name)).toEqual(["e299", "ours"]);
});

test("closing ends blocked queries with an error", async () => {
  const { registry } = await openEmbedded();
  const ended = expect(registry.services({ index: 99n })).rejects.toMatchObject({ status: 503 });
  await registry.close();
  await ended;
});

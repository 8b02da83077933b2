import { expect, it, onTestFinished } from "vitest";
import { distinct, type FollowOptions, follow } from "../../../src/registry/follow.js";
import type { QueryResult, Registry } from "../../../src/registry/port.js";
import { answering, scripted } from "../../support/consul-client.js";
import { answerAsConsul, type Script } from "../../support/registry-proxy.js";

type Services = Readonly<Record<string, readonly string[]>>;

function startFollowing(client: Registry, options: Partial<FollowOptions<Services>> = {}) {
  const seen: string[] = [];
  const controller = new AbortController();
  const ended = follow((query) => client.services(query), {
    signal: controller.signal,
    onResult: ({ value }) => seen.push(Object.keys(value).join()),
    onError: ({ message }) => seen.push(message),
    retryMs: 1,
    ...options,
  });
  onTestFinished(() => {
    controller.abort();
    return ended;
  });
  return seen;
}

function listing(name: string, index: bigint | number): Script {
  return (_request, response) => answerAsConsul(response, { [name]: [] }, index);
}

/** Follows an agent that gives these answers in turn, until it has asked for one more. */
async function play(answers: Script[], options: Partial<FollowOptions<Services>> = {}) {
  const left = [...answers];
  const { agent, client } = await scripted((...request) => left.shift()?.(...request));
  const seen = startFollowing(client, options);
  await expect.poll(() => agent.queries.length).toBe(answers.length + 1);
  return { seen, indexes: agent.queries.map(({ params }) => params.get("index")) };
}

it("starts again when the index falls", async () => {
  const { seen, indexes } = await play([listing("a", 90), listing("b", 5), listing("b", 5), listing("c", 6)]);
  expect(seen).toEqual(["a", "b", "c"]);
  expect(indexes).toEqual([null, "90", null, "5", "6"]);
});

it("goes on from a lower index that is a hash", async () => {
  const { indexes } = await play([listing("a", 90), listing("b", 5)], { indexIsHash: true });
  expect(indexes).toEqual([null, "90", "5"]);
});

it("blocks on 1 while the index is 0, and still sees changes", async () => {
  expect(await play([listing("a", 0), listing("b", 0)])).toEqual({
    seen: ["a", "b"],
    indexes: [null, "1", "1"],
  });
});

it("keeps every digit of an index above 2^53", async () => {
  const { indexes } = await play([listing("a", 2n ** 53n + 1n), listing("b", 2n ** 64n - 1n)]);
  expect(indexes).toEqual([null, "9007199254740993", "18446744073709551615"]);
});

it("does not spin on an agent that never blocks", async () => {
  const start = performance.now();
  const { seen } = await play([listing("a", 0), listing("a", 0), listing("a", 0)]);
  expect(performance.now() - start).toBeGreaterThan(950);
  expect(seen).toEqual(["a"]);
});

it("gives no result for a 500 or an answer without a leader, and then asks without an index", async () => {
  const leaderless = answering(200, "{}", { "x-consul-index": "11", "x-consul-knownleader": "false" });
  const { seen, indexes } = await play([
    listing("a", 10),
    answering(500, "rpc error"),
    leaderless,
    listing("a", 10),
  ]);
  expect(seen).toEqual([
    "a",
    expect.stringContaining("rpc error"),
    expect.stringContaining("no leader"),
    "a",
  ]);
  expect(indexes).toEqual([null, "10", null, null, "10"]);
});

it("gives up a blocking query after the wait, a sixteenth and the margin", async () => {
  const { agent, client } = await scripted(listing("a", 1), {}, { marginMs: 30 });
  agent.script(/index=/, () => {});
  const seen = startFollowing(client, { waitMs: 160 });
  await expect
    .poll(() => seen.slice(0, 3))
    .toEqual(["a", expect.stringContaining("timed out after 200 ms"), "a"]);
});

it("bounds the rate, and passes nothing on, while only the index rises", async () => {
  let index = 0;
  const { agent, client } = await scripted((_request, response) =>
    answerAsConsul(response, { a: [] }, ++index),
  );
  const results: QueryResult<Services>[] = [];
  const start = performance.now();
  startFollowing(client, { onResult: distinct((result) => results.push(result)) });
  await expect.poll(() => agent.queries.length).toBeGreaterThan(14);
  expect(agent.queries.length).toBeLessThanOrEqual(6 + (8 * (performance.now() - start)) / 1000);
  expect(results).toEqual([{ value: { a: [] }, index: 1n }]);
});

it("catches up after an outage", async () => {
  const { agent, client } = await scripted(listing("before", 50));
  agent.script(/index=/, () => {});
  const seen = startFollowing(client, { retryMs: undefined });
  await expect.poll(() => agent.queries.length).toBe(2);
  await agent.down();
  await expect.poll(() => seen.at(-1)).toContain("ECONNREFUSED");
  agent.script(/services$/, listing("after", 3));
  await agent.up();
  await expect.poll(() => seen.at(-1)).toBe("after");
});

it("offers a value again that its handler failed on", async () => {
  let calls = 0;
  const onResult = distinct(async () => {
    if (++calls === 1) throw new Error("disk full");
  });
  const { seen } = await play([listing("a", 1), listing("a", 1), listing("a", 2)], { onResult });
  expect({ seen, calls }).toEqual({ seen: ["disk full"], calls: 2 });
});

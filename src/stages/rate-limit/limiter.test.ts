import { setImmediate as turn } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, onTestFinished, test, vi } from "vitest";
import { contained } from "../../gateway/contain.js";
import type { Answer, Exchange, Handler, Identity } from "../../gateway/exchange.js";
import type { ApplicationEntry, Snapshot } from "../../gateway/snapshot.js";
import { NO_BODY } from "../../http/body.js";
import { Fields } from "../../http/fields.js";
import { Cancellation } from "../../http/message.js";
import { Counters } from "../../store/counters.js";
import { type Increment, StoreError } from "../../store/port.js";
import { BatchCounter } from "./counter.js";
import { Limiter } from "./limiter.js";
import { type Quota, quotaOf } from "./quota.js";

type RateLimitSettings = NonNullable<Snapshot["rate_limiting"]>;

const THREE: RateLimitSettings = { burst: 3, window: 60_000, on_store_error: "local" };
const newLog = () => ({ debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() });
const ok: Handler = (_exchange, reply) => reply({ status: 200, headers: new Fields(), body: NO_BODY });
const entry = (name: string, rate_limiting: unknown = true) =>
  ({ name, application: { rate_limiting } }) as ApplicationEntry;
const exchange = (address = "192.0.2.1", identity?: Identity) =>
  ({ id: "id", client: { address }, cancellation: new Cancellation(), identity }) as Exchange;
const send = (handler: Handler, sent = exchange()) => new Promise<Answer>((reply) => handler(sent, reply));
const statuses = async (handler: Handler, count: number) =>
  (await Promise.all(Array.from({ length: count }, () => send(handler)))).map(({ status }) => status);

/** A small batch is sent after a turn that has added nothing to it. */
const untilBatchIsSent = () => turn().then(() => turn());

function setUp() {
  const counters = new Counters();
  const store = {
    calls: [] as (readonly Increment[])[],
    down: false,
    held: Promise.resolve(),
    async count(counts: readonly Increment[]) {
      store.calls.push(counts);
      await store.held;
      if (store.down) throw new StoreError("down");
      return counters.count(counts);
    },
  };
  const hold = () => {
    let release = () => {};
    store.held = new Promise((resolve) => {
      release = resolve;
    });
    return release;
  };
  const log = newLog();
  const limiter = new Limiter(store, log);
  const limited = (settings = THREE, next = ok) =>
    limiter.stage(quotaOf(entry("app"), settings) as Quota)(next);
  return { store, hold, log, limiter, limited };
}

test("an application without a quota has no stage", () => {
  expect(quotaOf(entry("app", false), THREE)).toBeUndefined();
  expect(quotaOf(entry("app"), undefined)).toBeUndefined();
  expect(quotaOf(entry("app"), { on_store_error: "reject" })).toBeUndefined();
});

test("one turn is one call, with one entry a client and no token", async () => {
  const { store, limited } = setUp();
  const handler = limited();
  const holder = (address: string) =>
    exchange(address, { token: "SECRET", jwt: "", requests: {}, applications: [] });
  const visits = [exchange(), holder("192.0.2.1"), exchange(), exchange(), holder("192.0.2.2"), exchange()];
  const answers = await Promise.all(visits.map((each) => send(handler, each)));
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200, 200, 429]);
  expect(answers.map(({ headers }) => headers.get("x-ratelimit-remaining")).join()).toBe("2,2,1,0,1,0");
  expect(store.calls.map((call) => call.map(({ amount }) => amount))).toEqual([[4, 2]]);
  expect(JSON.stringify(store.calls)).not.toContain("SECRET");
});

test("a client over its limit is refused from memory, but not past its window or a change", async () => {
  vi.useFakeTimers({ toFake: ["performance", "Date"] });
  onTestFinished(() => void vi.useRealTimers());
  const { store, limited } = setUp();
  const handler = limited({ ...THREE, window: 500 });
  await statuses(handler, 3);
  expect(await statuses(handler, 2)).toEqual([429, 429]);
  expect(store.calls).toHaveLength(1);
  expect(await statuses(limited({ ...THREE, burst: 4, window: 500 }), 5)).toEqual([200, 200, 200, 200, 429]);
  vi.advanceTimersByTime(501);
  expect(await statuses(handler, 4)).toEqual([200, 200, 200, 429]);
});

test("requests of turns in a row share a call, until the batch is large enough", async () => {
  const { store, limited } = setUp();
  const handler = limited({ ...THREE, burst: 100 });
  const answers: Promise<Answer>[] = [];
  for (let sent = 0; sent < 40; sent++) {
    answers.push(send(handler));
    await turn();
  }
  await Promise.all(answers);
  expect(store.calls.map(([count]) => count?.amount)).toEqual([32, 8]);
});

test("a request whose client left is not forwarded", async () => {
  const { store, hold, limited } = setUp();
  const next = vi.fn(ok);
  const handler = limited(THREE, next);
  const release = hold();
  const [early, late] = [exchange(), exchange()];
  for (const each of [early, late]) void send(handler, each);
  const staying = send(handler);
  early.cancellation.cancel();
  await untilBatchIsSent();
  late.cancellation.cancel();
  release();
  expect((await staying).status).toBe(200);
  expect(next).toHaveBeenCalledOnce();
  expect(store.calls[0]?.[0]?.amount).toBe(2);
});

test.each(["chain", "login"])("an exception costs one request, and not its batch (%s)", async (place) => {
  const { log, limited, limiter } = setUp();
  const next = vi.fn(ok).mockImplementationOnce(() => {
    throw new Error("broken stage");
  });
  const handler =
    place === "chain"
      ? limited(THREE, contained(next, log))
      : limiter.loginStage(THREE)((each, reply) => next(each as Exchange, reply));
  expect(await statuses(handler, 4)).toEqual([500, 200, 200, 429]);
  expect(log.error).toHaveBeenCalledExactlyOnceWith(expect.stringContaining("broken stage"));
});

test("a slow store gets a bounded number of calls, and the rest wait", async () => {
  const { store, hold, limited } = setUp();
  const handler = limited({ ...THREE, burst: 15 });
  const release = hold();
  const answers: Promise<Answer>[] = [];
  for (let sent = 0; sent < 20; sent++) {
    answers.push(send(handler));
    await untilBatchIsSent();
  }
  expect(store.calls).toHaveLength(8);
  release();
  expect((await Promise.all(answers)).filter(({ status }) => status === 200)).toHaveLength(15);
  expect(store.calls).toHaveLength(9);
});

test("in an outage, counting goes on from what other gateways were known to have counted", async () => {
  const { store, log, limited } = setUp();
  const settings = { ...THREE, burst: 5 };
  await statuses(new Limiter(store, newLog()).stage(quotaOf(entry("app"), settings) as Quota)(ok), 2);
  const handler = limited(settings);
  await send(handler);
  store.down = true;
  expect(await statuses(handler, 1)).toEqual([200]);
  expect(await statuses(handler, 2)).toEqual([200, 429]);
  expect(log.warn).toHaveBeenCalledOnce();
});

test("logins count against the address, whatever token comes with them", async () => {
  const { limiter, limited } = setUp();
  const login = limiter.loginStage(THREE)((each, reply) => ok(each as Exchange, reply));
  for (const token of "abc")
    await send(login, exchange("192.0.2.1", { token, jwt: "", requests: {}, applications: [] }));
  expect(await statuses(limited(), 1)).toEqual([429]);
});

test("memory stays bounded under a million clients", { timeout: 120_000 }, async () => {
  setFlagsFromString("--expose-gc");
  const gc: () => void = runInNewContext("gc");
  const heap = () => {
    gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  // Each client uses up its quota, and so is remembered everywhere that it can be.
  const count = async (counts: readonly Increment[]) =>
    counts.map(() => ({ count: 1, remainingMs: 3_600_000 }));
  const counter = new BatchCounter({ count }, newLog());
  const quota = { prefix: "shared:", burst: 1, windowMs: 3_600_000, onStoreError: "local" } as const;
  let placed = 0;
  const request = { cancellation: new Cancellation(), onCounted: () => void placed++, onUnavailable() {} };
  const before = heap();
  for (let client = 1; client <= 1_000_000; client++) {
    counter.add(quota, `client-${client}`, request);
    if (client % 2000 === 0) await turn();
  }
  expect(placed).toBe(1_000_000);
  expect(heap() - before).toBeLessThan(32 * 2 ** 20);
  // The counter is used after the measurement, so that it was not collected before it.
  counter.add(quota, "last", request);
  await expect.poll(() => placed).toBe(1_000_001);
});

/** An application whose only good tokens begin with "good". `tried` lists what was looked up. */
function withTokens(settings = THREE) {
  const parts = setUp();
  const limit = parts.limiter.guessLimit(entry("app"), settings);
  const handler = parts.limited(settings);
  const tried: string[] = [];
  const ask = async (token: string, sent = exchange()) => {
    sent.identity = await limit?.(sent, async () => {
      tried.push(token);
      await turn();
      return token.startsWith("good") ? { token, jwt: "", requests: {}, applications: [] } : undefined;
    });
    return (await send(handler, sent)).status;
  };
  const askAll = (prefix: string) => Promise.all(Array.from({ length: 100 }, (_, n) => ask(prefix + n)));
  return { ...parts, tried, ask, askAll };
}

test.each([false, true])(
  "of guesses sent at once, only the quota is looked up (store down: %s)",
  async (down) => {
    const { store, tried, ask, askAll } = withTokens();
    store.down = down;
    await askAll("key-");
    expect(await ask("good")).toBe(429);
    expect(tried).toEqual(["key-0", "key-1", "key-2"]);
    expect(await ask("good", exchange("192.0.2.2"))).toBe(200);
  },
);

test("good tokens from one address are all looked up, and use none of its quota", async () => {
  const { askAll, limited } = withTokens();
  expect(new Set(await askAll("good-"))).toEqual(new Set([200]));
  expect(await statuses(limited(), 4)).toEqual([200, 200, 200, 429]);
});

test("under reject, no guess is looked up while the counter cannot be read", async () => {
  const { store, tried, ask } = withTokens({ ...THREE, on_store_error: "reject" });
  store.down = true;
  await expect(ask("good")).rejects.toThrow(StoreError);
  expect(tried).toEqual([]);
  store.down = false;
  expect(await ask("good")).toBe(200);
});

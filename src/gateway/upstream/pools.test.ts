import { describe, expect, onTestFinished, test, vi } from "vitest";
import { startBackend } from "../../../test/support/backend.js";
import { UpstreamError } from "../../http/client.js";
import { Fields } from "../../http/fields.js";
import { Cancellation } from "../../http/message.js";
import { file as fileSource } from "../../sources/file/index.js";
import { applicationSchema } from "../../stages/config.js";
import type { Answer, Exchange } from "../exchange.js";
import { forward } from "./forward.js";
import type { Lookup } from "./host-name.js";
import { type Origin, originsOf } from "./origin.js";
import type { Peer } from "./peer.js";
import { type Pool, Pools } from "./pools.js";

function setUp(lookup: Lookup = () => Promise.reject(new Error("no such name"))) {
  const pools = new Pools({ debug() {}, info() {}, warn() {}, error() {} }, lookup);
  onTestFinished(() => pools.close());
  const poolOf = (backend: object, name = "app") => {
    const application = applicationSchema.parse({ backend, routing: { type: "path", path: "/" } });
    return pools.poolFor({ name, source: fileSource, application });
  };
  return { pools, poolOf };
}

function get(pool: Pool) {
  const exchange = {
    request: { method: "GET", headers: new Fields(), body: Buffer.alloc(0) },
    client: { address: "127.0.0.1" },
    pool,
    route: { basePath: "" },
    upstreamTarget: "/",
    cancellation: new Cancellation(),
  } as Exchange;
  return new Promise<Answer>((resolve) => forward(exchange, resolve));
}

function stopClock() {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => void vi.useRealTimers());
}

const addresses = (pool: Pool) => pool.describe().map(({ address }) => address);
const REFUSED = new UpstreamError("connect", "refused");

describe("weights", () => {
  function weighted(balance: string, weights: number[]) {
    const pool = setUp().poolOf({ service: "web", balance });
    const origin = originsOf(pool.backend)[0] as Origin;
    pool.setInstances(weights.map((weight, port) => ({ origin, address: "127.0.0.1", port, weight })));
    return pool;
  }

  test.each(["least_requests", "round_robin", "hash"])(
    "%s honours them, with one request still open",
    (balance) => {
      const pool = weighted(balance, [60_000, 30_000, 10_000, 0]);
      const counts = [0, 0, 0, 0];
      let open: Peer | undefined;
      for (let client = 0; client < 10_000; client++) {
        const peer = pool.pick(0, undefined, `10.0.${client >> 8}.${client & 255}`) as Peer;
        counts[peer.port] = (counts[peer.port] ?? 0) + 1;
        if (open) open.server.active--;
        open = peer;
        open.server.active++;
      }
      expect(counts.map((count) => Math.round(count / 1000))).toEqual([6, 3, 1, 0]);
      expect(counts[3]).toBe(0);
    },
  );

  test("the one usable peer of a large pool is found", () => {
    const pool = weighted("least_requests", Array(500).fill(1));
    for (const peer of pool.peers) if (peer.port !== 400) pool.countFailure(peer, REFUSED);
    expect(pool.pick(0, undefined, "")?.port).toBe(400);
  });
});

test("rests double up to a limit, and admit one trial at a time", () => {
  const { passiveHealth } = (setUp().poolOf({ url: "http://127.0.0.1:1" }).peers[0] as Peer).server;
  const rests: number[] = [];
  for (let now = 1; rests.length < 6; now = passiveHealth.ejectedUntil) {
    passiveHealth.onRequest(now);
    if (rests.length > 0) expect(passiveHealth.ejectedUntil).toBeGreaterThan(now);
    passiveHealth.onFailure(REFUSED, now);
    passiveHealth.onFailure(REFUSED, now);
    rests.push(passiveHealth.ejectedUntil - now);
  }
  expect(rests).toEqual([1000, 2000, 4000, 8000, 10_000, 10_000]);
});

describe("reloads", () => {
  test("health marks survive a change of the application", () => {
    const { pools, poolOf } = setUp();
    const before = poolOf({ url: "http://127.0.0.1:1" });
    pools.sweep();
    before.countFailure(before.peers[0] as Peer, REFUSED);
    const after = poolOf({ urls: ["http://127.0.0.1:1", "http://127.0.0.1:2"] });
    pools.sweep();
    expect(after.describe()).toEqual([
      { address: "127.0.0.1:1", weight: 1, active: 0, state: "out", reason: "resting: refused" },
      { address: "127.0.0.1:2", weight: 1, active: 0, state: "in" },
    ]);
  });

  test("a retired pool serves a request that holds it, and keeps no connection", async () => {
    const backend = await startBackend();
    backend.server.keepAliveTimeout = 60_000;
    const { pools, poolOf } = setUp(async () => ["127.0.0.1"]);
    const pool = poolOf({ url: `http://web.test:${backend.port}` });
    pools.close();
    expect((await get(pool)).status).toBe(200);
    await expect.poll(() => backend.sockets.size).toBe(0);
  });

  test("many applications need no lookup or timer until they are used", () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const lookup = vi.fn<Lookup>();
    const { pools, poolOf } = setUp(lookup);
    for (let index = 0; index < 1000; index++) poolOf({ url: `https://web${index}.test` }, `app${index}`);
    pools.sweep();
    expect([lookup.mock.calls.length, vi.getTimerCount()]).toEqual([0, 0]);
  });
});

describe("host names", () => {
  test("every address is a peer; changes are followed, and the last good answer is kept", async () => {
    stopClock();
    const lookup = vi.fn<Lookup>().mockResolvedValue(["127.0.0.2", "127.0.0.1"]);
    const pool = setUp(lookup).poolOf({ url: "http://web.test:81" });
    const later = (ms: number) => {
      vi.advanceTimersByTime(ms);
      return pool.dns.prepare(performance.now());
    };
    await later(0);
    await later(2000);
    expect(lookup).toHaveBeenCalledTimes(1);
    expect(addresses(pool)).toEqual(["127.0.0.1:81", "127.0.0.2:81"]);
    lookup.mockResolvedValue(["::1"]);
    await later(5000);
    expect(["[::1]:81", "web.test:81", "127.0.0.1:81"].map((each) => pool.isBackendHost(each))).toEqual([
      true,
      true,
      false,
    ]);
    lookup.mockRejectedValue(new Error("down"));
    await later(5000);
    expect(lookup).toHaveBeenCalledTimes(3);
    expect(addresses(pool)).toEqual(["[::1]:81"]);
  });

  test("a request that finds the old address dead reaches the new one", async () => {
    stopClock();
    const { port } = await startBackend();
    const lookup = vi.fn<Lookup>().mockResolvedValueOnce(["::1"]).mockResolvedValue(["127.0.0.1"]);
    const pool = setUp(lookup).poolOf({ url: `http://web.test:${port}` });
    expect((await get(pool)).status).toBe(503);
    vi.advanceTimersByTime(1000);
    expect((await get(pool)).status).toBe(200);
  });

  test.each(["round_robin", "hash"])(
    "an address family that is not listening uses no retry (%s)",
    async (balance) => {
      const urls = [await startBackend(), await startBackend()].map(({ port }) => `http://localhost:${port}`);
      const pool = setUp(async () => ["::1", "127.0.0.1"]).poolOf({ urls, balance, retries: 0 });
      const answers = await Promise.all(Array.from({ length: 8 }, () => get(pool)));
      expect(answers.map(({ status }) => status)).toEqual(Array(8).fill(200));
    },
  );

  test("a lookup that fails or hangs gives 503, and holds up no other instance", async () => {
    const { poolOf } = setUp((name) =>
      name === "hangs.test" ? new Promise(() => {}) : Promise.reject(new Error("no")),
    );
    const hangs = poolOf({ url: "http://hangs.test", timeouts: { connect: "100ms" } });
    const fails = poolOf({ url: "http://fails.test" });
    const mixed = poolOf({
      urls: ["http://hangs.test", (await startBackend()).url],
      timeouts: { connect: "1h" },
    });
    expect((await Promise.all([hangs, fails, mixed].map(get))).map(({ status }) => status)).toEqual([
      503, 503, 200,
    ]);
    expect(fails.describe()).toMatchObject([
      { address: "fails.test", state: "out", reason: "cannot be looked up: no" },
    ]);
  });

  test("a service is its Consul name on port 80, which is also the Host", async () => {
    const lookup = vi.fn<Lookup>().mockResolvedValue(["127.0.0.1"]);
    const pool = setUp(lookup).poolOf({ service: "web", tag: "v2" });
    await pool.dns.prepare(performance.now());
    expect(lookup).toHaveBeenCalledWith("v2.web.service.consul");
    expect(addresses(pool)).toEqual(["127.0.0.1:80"]);

    const { port } = await startBackend(({ headers }, response) => response.end(headers.host));
    pool.setInstances(pool.peers.map((peer) => ({ ...peer, port })));
    expect(String((await get(pool)).body)).toBe("v2.web.service.consul");
    const own = ["web.service.consul:8080", "v1.web.service.dc2.consul:80", `127.0.0.1:${port}`];
    const foreign = ["myweb.service.consul:80", "web.db.service.consul:80", "web.service.consul.test:80"];
    expect([...own, ...foreign].filter((each) => pool.isBackendHost(each))).toEqual(own);
  });
});

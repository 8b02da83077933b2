import { execFile } from "node:child_process";
import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { createAuthority } from "../support/certificates.js";
import { tempDir } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { routeTo, startInProcess, statusOf } from "../support/library.js";
import { freePort, listenForTest } from "../support/ports.js";
import { PASSWORD, startProvider } from "../support/provider.js";
import { describeWithRedis, startRedis } from "../support/redis.js";

const ENTRY = join(import.meta.dirname, "../../dist/index.js");
const registry = { address: "127.0.0.1:0", dns_address: "127.0.0.1:0" };

/** Rejects if the port is in use. */
const takePort = (port: number | string) => listenForTest(createServer(), Number(port));

/**
 * Runs a CommonJS program, which must end by itself. It gives what the program printed, and then what was still
 * active, or installed on the process, just after its last statement.
 */
async function runProgram(body: string, given: object) {
  const temporary = tempDir();
  const program = `const { createGateway } = require(${JSON.stringify(ENTRY)});
    const given = ${JSON.stringify(given)};
    (async () => {
      ${body}
      await new Promise((resolve) => setTimeout(resolve, 100));
      await new Promise(setImmediate);
      const signals = process.eventNames().filter((name) => String(name).startsWith("SIG"));
      console.log([...signals, ...process.getActiveResourcesInfo().filter((it) => it !== "PipeWrap")]);
    })();`;
  const options = { timeout: 25_000, env: { ...process.env, TMPDIR: temporary } };
  const { stdout } = await promisify(execFile)(process.execPath, ["-e", program], options);
  expect(readdirSync(temporary)).toEqual([]);
  return stdout.trim().split("\n");
}

test("only the ports that were asked for open, on loopback, and close frees them", async () => {
  const plain = await startInProcess({ config: {} });
  expect(plain).toMatchObject({ adminUrl: undefined, monitorUrl: undefined });
  const gateway = await startInProcess({ config: {}, adminPort: 0, monitorPort: 0 });
  expect(await statusOf(`${gateway.monitorUrl}/ready`)).toBe(200);
  expect(await statusOf(`${gateway.adminUrl}/dashboard/state`)).toBe(200);
  await Promise.all([gateway.close(), gateway.close()]);
  for (const url of [gateway.url, gateway.adminUrl, gateway.monitorUrl]) {
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
    await takePort(new URL(url).port);
  }
  await expect(gateway.reload({})).rejects.toThrow("closed");
});

test("close finishes the requests under way", async () => {
  const backend = await startBackend(() => {});
  const gateway = await startInProcess({ config: routeTo(backend.url) });
  const answer = fetch(`${gateway.url}/shop`);
  const [, response] = await once(backend.server, "request");
  const closed = gateway.close();
  await expect.poll(() => statusOf(gateway.url).catch(() => "refused")).toBe("refused");
  response.end("late");
  expect(await (await answer).text()).toBe("late");
  await closed;
});

test("a failed start leaves no port open and no data directory locked", async () => {
  const busy = await startBackend();
  const [port, dataDir] = [await freePort(), tempDir()];
  const failing = [
    { config: {}, monitorPort: busy.port },
    { config: { registry: { ...registry, address: `127.0.0.1:${busy.port}` } } },
  ];
  for (const options of failing) {
    await expect(startInProcess({ ...options, port, dataDir })).rejects.toThrow(`:${busy.port} (`);
  }
  expect(await statusOf((await startInProcess({ config: { registry }, port, dataDir })).url)).toBe(404);
});

test("gateways side by side have their own tokens and registries, and outlive each other", async () => {
  const backend = await startBackend();
  const options = { config: { ...routeTo(backend.url), authentication, registry }, adminPort: 0 };
  const [first, second] = await Promise.all([startInProcess(options), startInProcess(options)]);
  const { token } = await putToken(first);
  const signedIn = { headers: { Authorization: `Bearer ${token}` } };
  expect(await statusOf(`${second.url}/shop`, signedIn)).not.toBe(200);
  await second.close();
  expect(await statusOf(`${first.url}/shop`, signedIn)).toBe(200);
});

test("a gateway finds another one of its process in the registry, and sends traffic to it", async () => {
  const backend = await startBackend();
  const address = `127.0.0.1:${await freePort()}`;
  const inner = await startInProcess({ config: routeTo(backend.url, "/") });
  const outer = await startInProcess({
    config: { registry: { ...registry, address } },
    consulBase: "gateway",
  });
  const body = JSON.stringify(routeTo(inner.url).applications.shop);
  await statusOf(`http://${address}/v1/kv/gateway/applications/shop`, { method: "PUT", body });
  await expect.poll(() => statusOf(`${outer.url}/shop`), { timeout: 10_000 }).toBe(200);
});

test("without a monitor port, an announced gateway passes its check", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  await startInProcess({ config: { registry: { ...registry, address }, announce: { name: "edge" } } });
  const passing = async () => (await fetch(`http://${address}/v1/health/service/edge?passing`)).json();
  await expect.poll(passing, { timeout: 10_000 }).toHaveLength(1);
});

test("after close, nothing keeps the process alive", { timeout: 30_000 }, async () => {
  const [backend, provider, dir] = [await startBackend(), await startProvider(), tempDir()];
  const { certFile, keyFile } = await (await createAuthority()).issue(["localhost"]);
  const hook = join(dir, "hook.js");
  writeFileSync(hook, "exports = () => ({});");
  const login = { url: provider.url, allow_authentication: true, hook_pre_authentication: hook };
  const config = {
    applications: {
      shop: { routing: { path: "/shop" }, backend: { url: backend.url, health_check: { path: "/" } } },
    },
    authentication: { ...authentication, provider: login },
    registry,
    announce: { name: "edge" },
    logging: [{ type: "json", filename: join(dir, "access.log") }],
    tls: { port: await freePort(), certificates: [{ cert_file: certFile, key_file: keyFile }] },
  };
  const output = await runProgram(
    `const gateway = await createGateway({ config: given.config, adminPort: 0, monitorPort: 0 });
    const silent = require("node:net").connect(given.config.tls.port, "127.0.0.1").on("error", () => {}).unref();
    const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(given.user) };
    const { token } = await (await fetch(gateway.url + "/authenticate", post)).json();
    const answer = await fetch(gateway.url + "/shop", { headers: { Authorization: "Bearer " + token } });
    console.log(answer.status, (await answer.json()).url);
    await (await fetch(gateway.adminUrl + "/dashboard/state")).text();
    const lastReload = gateway.reload({ ...given.config, logging: [] }).catch(() => {});
    await gateway.close();`,
    { config, user: { username: "ada", password: PASSWORD } },
  ).finally(() => provider.stop());
  expect(output).toEqual(["200 /", "[]"]);
});

test("nor does anything after a start without an answer from Consul", { timeout: 30_000 }, async () => {
  const silent = await startBackend(() => {});
  const output = await runProgram(
    `const gateway = await createGateway({ config: given, consulBase: "gateway", monitorPort: 0, log: false });
    console.log((await fetch(gateway.monitorUrl + "/ready")).status);
    await gateway.close();`,
    { consul: { host: "127.0.0.1", port: silent.port } },
  );
  expect(output).toEqual(["200", "[]"]);
});

describeWithRedis("with Redis", () => {
  test("close also ends a client that a reload has replaced", { timeout: 30_000 }, async () => {
    const redis = await startRedis();
    const output = await runProgram(
      `const gateway = await createGateway({ config: given, adminPort: 0 });
      for (const database of [1, 2]) {
        console.log((await fetch(gateway.adminUrl + "/cache", { method: "DELETE" })).status);
        await gateway.reload({ ...given, redis: { ...given.redis, database } });
      }
      await gateway.close();`,
      { authentication, redis: { address: `127.0.0.1:${redis.port}` } },
    ).finally(() => redis.stop());
    expect(output).toEqual(["204", "204", "[]"]);
  });
});

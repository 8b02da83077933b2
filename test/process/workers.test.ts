import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import type { ServerResponse } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { echo, startBackend } from "../support/backend.js";
import { pathApplication, startGateway, type TestGateway, tempDir } from "../support/gateway.js";
import { getOnce } from "../support/load.js";
import { metric } from "../support/metrics.js";
import { freeze, workerPids } from "../support/workers.js";

/** Requests for /app/held wait at the backend until the test answers them. */
async function start(workers: number) {
  const held: ServerResponse[] = [];
  const backend = await startBackend((request, response) =>
    request.url === "/held" ? held.push(response) : echo(request, response),
  );
  const gateway = await startGateway(
    { applications: { app: pathApplication("/app", backend.url) } },
    { workers },
  );
  const hold = async (count: number) => {
    const answers = Array.from({ length: count }, () =>
      getOnce(`${gateway.url}/app/held`).catch(() => undefined),
    );
    await expect.poll(() => held.length).toBe(count);
    return () => {
      for (const response of held) response.end("done");
      return Promise.all(answers);
    };
  };
  return { gateway, backend, hold };
}

async function sendRequest(port: number) {
  const socket = connect(port, "127.0.0.1");
  await once(socket, "connect");
  await new Promise((resolve) => socket.write("GET /app HTTP/1.0\r\nHost: test\r\n\r\n", resolve));
  return { answer: text(socket).catch(String) };
}

const requestsCounted = (gateway: TestGateway) =>
  metric(gateway, 'proxy_total_times_seconds_count{application="app"}');

const DONE = { status: 200, body: "done" };

describe("workers", () => {
  test("all die at once: the port stays open, successors have the latest routes, and counters stand", async () => {
    const { gateway, backend } = await start(2);
    for (let sent = 0; sent < 6; sent++) await getOnce(`${gateway.url}/app`);
    await expect.poll(() => requestsCounted(gateway)).toBe(6);
    await gateway.reload({ applications: { app: pathApplication("/moved", backend.url) } });

    for (const pid of workerPids(gateway)) process.kill(pid, "SIGKILL");
    const answers = await Promise.all(Array.from({ length: 10 }, () => getOnce(`${gateway.url}/moved`)));
    expect(answers.map(({ status }) => status)).toEqual(Array(10).fill(200));
    await expect.poll(() => workerPids(gateway).length).toBe(4);
    await expect.poll(() => requestsCounted(gateway)).toBe(16);
  });

  test("a frozen one holds up neither a scrape nor a reload, and its connection goes to another", async () => {
    const { gateway, backend } = await start(2);
    freeze(workerPids(gateway)[0] as number);
    const requests = [await sendRequest(gateway.port), await sendRequest(gateway.port)];
    for (const { answer } of requests) expect(await answer).toMatch(/^HTTP\/1\.. 200/);
    await expect.poll(() => requestsCounted(gateway)).toBe(2);
    await gateway.reload({ applications: { app: pathApplication("/", backend.url) } });
  });

  test("they leave SIGINT and SIGHUP to the primary, and on SIGTERM finish and are replaced", async () => {
    const { gateway, hold } = await start(2);
    const release = await hold(4);
    for (const pid of workerPids(gateway)) {
      for (const signal of ["SIGINT", "SIGHUP", "SIGTERM"]) process.kill(pid, signal);
    }
    await expect.poll(() => workerPids(gateway).length).toBe(4);
    expect(await release()).toEqual(Array(4).fill(DONE));
    await expect.poll(() => requestsCounted(gateway)).toBe(4);
  });

  test("one that keeps crashing is replaced at a falling pace", async () => {
    const dir = tempDir();
    const crash = join(dir, "crash");
    const preload = join(dir, "preload.cjs");
    writeFileSync(preload, `if (require("fs").existsSync(${JSON.stringify(crash)})) process.exit(3);`);
    const gateway = await startGateway({}, { workers: 2, env: { NODE_OPTIONS: `--require "${preload}"` } });
    writeFileSync(crash, "");
    process.kill(workerPids(gateway)[0] as number, "SIGKILL");
    await gateway.waitForOutput(/exit status 3.* in 100 ms.* in 200 ms/s);
    expect((await getOnce(gateway.url)).status).toBe(404);
    rmSync(crash);
    await expect.poll(() => workerPids(gateway).length).toBe(3);
  });

  test("they end when the primary is killed", async () => {
    const { gateway, backend, hold } = await start(2);
    await hold(2);
    await gateway.stop("SIGKILL");
    await expect.poll(() => backend.sockets.size).toBe(0);
  });

  test("-workers 1 forks nothing", async () => {
    expect(workerPids((await start(1)).gateway)).toEqual([]);
  });
});

describe.each([1, 2])("stopping with %i workers", (workers) => {
  test.each(["SIGTERM", "SIGINT"] as const)("%s finishes the requests under way", async (signal) => {
    const { gateway, hold } = await start(workers);
    const release = await hold(4);
    const exited = gateway.stop(signal);
    await gateway.waitForOutput(/finishing the requests/);
    expect((await getOnce(`${gateway.monitorUrl}/ready`)).status).toBe(503);
    expect((await getOnce(`${gateway.monitorUrl}/status`)).status).toBe(200);
    await expect(getOnce(`${gateway.url}/app`)).rejects.toThrow("ECONNREFUSED");
    expect(await release()).toEqual(Array(4).fill(DONE));
    expect(await exited).toBe(0);
  });

  test("connections still in the kernel's queue are served", async () => {
    const { gateway } = await start(workers);
    const thaw = freeze(gateway.process.pid as number);
    const requests = await Promise.all(Array.from({ length: 30 }, () => sendRequest(gateway.port)));
    const exited = gateway.stop();
    thaw();
    for (const { answer } of requests) expect(await answer).toMatch(/^HTTP\/1\.. 200/);
    expect(await exited).toBe(0);
  });

  test("a second signal exits at once", async () => {
    const { gateway, hold } = await start(workers);
    await hold(1);
    const signalAgain = () => {
      gateway.process.kill("SIGTERM");
      return gateway.process.exitCode;
    };
    await expect.poll(signalAgain).toBe(1);
    await gateway.waitForOutput(/exiting at once/);
  });
});

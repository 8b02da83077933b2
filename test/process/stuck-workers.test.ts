import { once } from "node:events";
import { connect } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { getOnce } from "../support/load.js";
import { metric } from "../support/metrics.js";
import { freeze, preloading, workerPids } from "../support/workers.js";

/** Never returns to the event loop, like an endless loop, but leaves the processor to the other tests. */
const HANG_ON_SIGUSR2 = `process.on("SIGUSR2", () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30_000));`;

async function start() {
  const backend = await startBackend((_request, response) => response.end("served"));
  const config = (path: string) => ({ applications: { app: pathApplication(path, backend.url) } });
  const gateway = await startGateway(config("/app"), { workers: 2, env: preloading(HANG_ON_SIGUSR2) });
  return { gateway, config, pids: workerPids(gateway) as [number, number] };
}

const SERVED = { status: 200, body: "served" };

test("a stopped or hanging worker gets no connections, shows in /ready, and is replaced", async () => {
  const { gateway, config, pids } = await start();
  const ready = () => getOnce(`${gateway.monitorUrl}/ready`);

  freeze(pids[0]);
  for (let sent = 0; sent < 4; sent++) expect(await getOnce(`${gateway.url}/app`)).toEqual(SERVED);
  expect(gateway.output()).not.toMatch(/killing/);
  await expect.poll(() => metric(gateway, 'workers{state="unresponsive"}')).toBe(1);
  expect((await ready()).status).toBe(200);

  process.kill(pids[1], "SIGUSR2");
  await expect.poll(ready).toEqual({ status: 503, body: '{"status":"unavailable"}' });
  await gateway.reload(config("/moved"));
  expect((await getOnce(`${gateway.adminUrl}/routes`)).body).toContain("/moved");
  expect((await getOnce(`${gateway.adminUrl}/explain?url=http://test/moved`)).status).toBe(200);

  expect(await getOnce(`${gateway.url}/moved`)).toEqual(SERVED);
  expect((await ready()).status).toBe(200);
  for (const pid of pids) await gateway.waitForOutput(new RegExp(`worker ${pid} has not answered for 10 s`));
  await expect.poll(() => metric(gateway, 'workers{state="responsive"}')).toBe(2);
  expect(await metric(gateway, "worker_failures_total")).toBe(2);
}, 45_000);

test("one that runs again is kept, and leaves alone the connection that went to another", async () => {
  const { gateway, pids } = await start();
  const thaw = freeze(pids[0]);
  const sockets = [0, 1].map(() => connect({ port: gateway.port, host: "127.0.0.1", noDelay: true }));
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
  });
  const askOnEach = async () => {
    const answers = sockets.map((socket) => once(socket, "data"));
    for (const socket of sockets) socket.write("GET /app HTTP/1.1\r\nHost: test\r\n\r\n");
    for (const answer of answers) expect(String(await answer)).toMatch(/^HTTP\/1.1 200/);
  };
  await askOnEach();
  await expect.poll(() => metric(gateway, 'workers{state="unresponsive"}')).toBe(1);

  thaw();
  await expect.poll(() => metric(gateway, 'workers{state="responsive"}')).toBe(2);
  await askOnEach();
  // The connections end with the other worker, so this one holds no copy of them.
  const closed = sockets.map((socket) => once(socket, "close"));
  process.kill(pids[1], "SIGKILL");
  await Promise.all(closed);
  expect(gateway.output()).not.toContain(`worker ${pids[0]} ended`);
});

test("a stopped worker does not hold up the shutdown", async () => {
  const { gateway, pids } = await start();
  freeze(pids[0]);
  expect(await gateway.stop()).toBe(0);
  expect(gateway.output()).toContain(`worker ${pids[0]} has not answered for 5 s`);
}, 20_000);

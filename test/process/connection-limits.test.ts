import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { connect, type Socket } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { createAuthority } from "../support/certificates.js";
import { pathApplication, startGateway, type TestGateway } from "../support/gateway.js";
import { describeWith } from "../support/installed.js";
import { getOnce } from "../support/load.js";
import { metric } from "../support/metrics.js";
import { portOf } from "../support/ports.js";
import { filesOf, outcome, tlsPorts } from "../support/tls.js";
import { preloading } from "../support/workers.js";

const DESCRIPTORS = 160;
const LOWER_LIMIT = `require("child_process").execFileSync("prlimit", ["--nofile=${DESCRIPTORS}", "--pid=" + process.pid]);`;
const REFUSED = 'connections_refused_total{listener="proxy"}';

/** Requests for /app/held wait at the backend until the test answers them. */
async function start(workers: number, config: object = {}) {
  const held: ServerResponse[] = [];
  const backend = await startBackend((request, response) =>
    request.url === "/held" ? held.push(response) : response.end("served"),
  );
  const applications = { app: pathApplication("/app", backend.url) };
  const gateway = await startGateway({ applications, ...config }, { workers, env: preloading(LOWER_LIMIT) });
  return { gateway, held };
}

/** Opens a connection, which lasts until the gateway or the test ends it. */
async function open(port: number, bytes = "") {
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  socket.resume().write(bytes);
  return socket;
}

const get = (path: string) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`;

const closedOf = (sockets: Socket[]) => sockets.filter((socket) => socket.destroyed).length;
const many = <Result>(count: number, make: () => Promise<Result>) =>
  Promise.all(Array.from({ length: count }, make));

async function expectOwnPortsToAnswer(gateway: TestGateway) {
  expect((await getOnce(`${gateway.monitorUrl}/ready`)).status).toBe(200);
  expect((await getOnce(`${gateway.adminUrl}/routes`)).status).toBe(200);
}

describeWith({ prlimit: "util-linux" }, `with ${DESCRIPTORS} file descriptors`, () => {
  describe.each([
    { workers: 1, limit: 50 },
    { workers: 2, limit: 120 },
  ])("and $workers workers", ({ workers, limit }) => {
    test("clients past the cap are refused, the others reach the backend, and the own ports answer", async () => {
      const { gateway, held } = await start(workers);
      const clients: Socket[] = [];
      for (let count = 1; count <= limit; count++) {
        clients.push(await open(gateway.port, get("/app/held")));
        await expect.poll(() => held.length, { interval: 1 }).toBe(count);
      }
      const excess = await many(2 * DESCRIPTORS, () => open(gateway.port, get("/app/held")));
      await expect.poll(() => closedOf(excess)).toBe(excess.length);

      await expectOwnPortsToAnswer(gateway);
      expect(await metric(gateway, REFUSED)).toBe(excess.length);
      expect(await metric(gateway, "connections_limit")).toBe(limit);
      await expect.poll(() => metric(gateway, "connections")).toBe(limit);
      const lines = gateway.output().match(/refused a connection to the proxy port.*ulimit -n is 160/g);
      expect(lines?.length).toBeLessThan(5);

      const answers = clients.map((client) => once(client, "data"));
      for (const response of held) response.end();
      for (const answer of answers) expect(String(await answer)).toMatch(/^HTTP\/1.1 200/);
      expect((await getOnce(`${gateway.url}/app`)).status).toBe(200);
    });

    test("the connections that have been idle for longest give way", async () => {
      const { gateway } = await start(workers);
      const clients: Socket[] = [];
      while (clients.length < limit + 20) {
        const client = await open(gateway.port, get("/app"));
        expect(String(await once(client, "data"))).toMatch(/^HTTP\/1.1 200/);
        clients.push(client);
      }
      await expect.poll(() => closedOf(clients)).toBeGreaterThanOrEqual(20);
      expect(closedOf(clients.slice(-20))).toBe(0);
      expect(await metric(gateway, REFUSED)).toBe(0);
    });
  });

  test("so do those that never get to a request, on any port and protocol", async () => {
    const pair = await (await createAuthority()).issue(["a.test"]);
    const { gateway } = await start(1, { tls: { port: 0, certificates: [filesOf(pair)] } });
    const beginnings = [
      [gateway.port, ""],
      [gateway.port, "GET /app HTTP/1.1\r\n"],
      [gateway.port, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0"],
      [tlsPorts(gateway.output())[0] as number, ""],
    ] as const;
    const stalled = await Promise.all(beginnings.map(([port, bytes]) => open(port, bytes)));
    await expect.poll(() => metric(gateway, "connections")).toBe(4);
    // Busy clients take all the room, and go on knocking.
    const knock = async () => {
      await many(10, () => open(gateway.port, get("/app/held")));
      return closedOf(stalled);
    };
    await expect.poll(knock, { interval: 100, timeout: 8000 }).toBe(4);
  });

  test("the streams of one HTTP/2 client do not use them up on backend connections", async () => {
    const { gateway, held } = await start(1);
    const statuses: unknown[] = [];
    for (let count = 0; count < 2; count++) {
      const session = connectHttp2(gateway.url).on("error", () => {});
      onTestFinished(() => session.destroy());
      void many(100, async () =>
        statuses.push((await outcome(session.request({ ":path": "/app/held" }))).status),
      );
    }
    await expect.poll(() => held.length + statuses.length).toBe(200);
    await expectOwnPortsToAnswer(gateway);
    expect(statuses).toEqual(Array(150).fill(503));

    for (const response of held) response.end();
    await expect.poll(() => statuses.slice(150)).toEqual(Array(50).fill(200));
    expect((await getOnce(`${gateway.url}/app`)).status).toBe(200);
  });

  test("connections to the admin, monitor and registry ports starve neither those nor the traffic", async () => {
    const { gateway } = await start(1, { registry: { address: "127.0.0.1:0", dns_address: "127.0.0.1:0" } });
    const [, registry = "", dnsPort] = await gateway.waitForOutput(
      /listens on (\S+), and for DNS on \S+:(\d+)/,
    );
    const ports = [...[gateway.adminUrl, gateway.monitorUrl, registry].map(portOf), Number(dnsPort)];
    for (const port of ports) {
      const idlers = await many(DESCRIPTORS, () => open(port));
      await expect.poll(() => closedOf(idlers)).toBeGreaterThanOrEqual(0.75 * DESCRIPTORS);
    }
    await expectOwnPortsToAnswer(gateway);
    expect((await getOnce(`${registry}/v1/status/leader`)).status).toBe(200);
    expect((await getOnce(`${gateway.url}/app`)).status).toBe(200);

    // A blocking query waits for the registry, and so keeps its place.
    const { headers } = await fetch(`${registry}/v1/kv/a`, { headers: { connection: "close" } });
    const blocking = get(`/v1/kv/a?wait=1m&index=${headers.get("x-consul-index")}`);
    const first = await open(portOf(registry), blocking);
    const refused = async () => {
      await many(5, () => open(portOf(registry), blocking));
      return metric(gateway, 'connections_refused_total{listener="registry"}');
    };
    await expect.poll(refused).toBeGreaterThan(0);
    expect(first.destroyed).toBe(false);
    expect((await getOnce(`${gateway.url}/app`)).status).toBe(200);
  });
});

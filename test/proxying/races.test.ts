/** The gateway is frozen while its peers act, so that it finds all of their acts waiting when it wakes. */

import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway, type TestGateway } from "../support/gateway.js";
import { askRaw, connectRaw, ok, requestHead, startRawBackend, type Wire } from "../support/raw.js";
import { freeze } from "../support/workers.js";

async function whileFrozen<T>({ process: child }: TestGateway, act: () => Promise<T>) {
  const thaw = freeze(child.pid as number);
  // The signal takes a moment, whose end only Linux shows.
  const status = `/proc/${child.pid}/status`;
  if (existsSync(status)) await expect.poll(() => readFileSync(status, "utf8")).toMatch(/^State:\s+T/m);
  return act().finally(thaw);
}

const written = ({ socket }: Wire, text: string) => new Promise((resolve) => socket.write(text, resolve));

async function connect(port: number) {
  const wire = await connectRaw(port);
  onTestFinished(() => void wire.socket.destroy());
  return wire;
}

test("a connection that was reset before its peer was known is dropped", async () => {
  const claims: unknown[] = [];
  const backend = await startBackend(({ headers }, response) => {
    claims.push(headers["x-forwarded-for"]);
    response.end();
  });
  const gateway = await startGateway({ applications: { app: pathApplication("/app", backend.url) } });
  // Leaves a connection in the pool, on which a request would go out at once.
  await askRaw(gateway.port, "GET /app");
  await whileFrozen(gateway, async () => {
    for (const method of ["POST", "GET"]) {
      const client = await connect(gateway.port);
      await written(client, requestHead(`${method} /app`, "X-Forwarded-For: 10.9.9.9", "Content-Length: 0"));
      await once(client.socket.resetAndDestroy(), "close");
    }
  });
  expect((await askRaw(gateway.port, "GET /app")).status).toBe(200);
  // Some systems still know the peer of a connection that was reset.
  expect(claims.filter((claim) => claim !== "10.9.9.9, 127.0.0.1")).toEqual(["127.0.0.1", "127.0.0.1"]);
});

test.each([
  ["POST", "destroy", 2],
  ["POST", "resetAndDestroy", 2],
  ["POST", "destroy", 0],
  ["GET", "destroy", 0],
] as const)(
  "a %s avoids a pooled connection that ended by %s, with %i retries",
  async (method, end, retries) => {
    const backend = await startRawBackend();
    onTestFinished(backend.close);
    const app = { routing: { type: "path", path: "/app" }, backend: { url: backend.url, retries } };
    const gateway = await startGateway({ applications: { app } });
    const client = await connect(gateway.port);
    client.send(requestHead("GET /app/first"));
    await Promise.all([backend.answer(ok("")), client.readMessage()]);
    // The system reports first the socket that was busy last, and that must be the client's.
    client.send(requestHead("GET /nowhere"));
    await client.readMessage();

    await whileFrozen(gateway, async () => {
      await written(client, `${requestHead(`${method} /app/pay`, "Content-Length: 2")}10`);
      await once(backend.connections[0].socket[end](), "close");
    });
    const received = backend.answer(ok("paid"));
    expect(await client.readMessage()).toMatchObject({ status: 200, body: "paid" });
    expect(await received).toMatchObject({ line: `${method} /pay HTTP/1.1`, body: "10" });
  },
);

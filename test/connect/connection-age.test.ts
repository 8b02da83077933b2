import { once } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { MeshDenial } from "../../src/gateway/upstream/mesh/denial.js";
import { Mesh } from "../../src/gateway/upstream/mesh/mesh.js";
import { MAX_CONNECTION_AGE_MS } from "../../src/gateway/upstream/mesh/server.js";
import { NO_BODY } from "../../src/http/body.js";
import { Fields } from "../../src/http/fields.js";
import { startBackend } from "../support/backend.js";
import { startMesh, uriOf } from "../support/mesh.js";

test("a new denial reaches pooled connections, streams and TCP connections within their age", async () => {
  const mesh = await startMesh();
  const backend = await startBackend((request, response) =>
    request.url === "/" ? response.end() : response.write("x"),
  );
  const sidecar = await mesh.startSidecar(uriOf("web"), backend.port);
  const endpoint = { address: "127.0.0.1", port: sidecar.port };
  const server = new Mesh(await mesh.credentialsOf("edge")).serverAt(endpoint, { service: "web" }, false);
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => {
    vi.useRealTimers();
    vi.restoreAllMocks();
    server.close();
  });
  const send = (target: string, onResponse = () => {}) =>
    new Promise((onDone) => {
      const request = {
        method: "GET",
        target,
        host: "web",
        headers: new Fields([]),
        body: NO_BODY,
        websocket: false,
        expectsContinue: false,
      };
      const timeouts = { connect: 600_000, response: 600_000, idle: 600_000 };
      server.send(request, { timeouts }, { onInterim() {}, onError() {}, onResponse, onDone });
    });

  let stream: Promise<unknown> | undefined;
  await new Promise<void>((resolve) => {
    stream = send("/events", resolve);
  });
  const refusals: unknown[] = [];
  const tcp = server.dial({ buffer: Buffer.alloc(64), callback: () => true }, (error) =>
    refusals.push(error),
  );
  await once(tcp, "secureConnect");
  expect(await send("/")).toBeUndefined();
  sidecar.state.denies = "alert";
  expect(await send("/")).toBeUndefined();

  const now = performance.now.bind(performance);
  vi.spyOn(performance, "now").mockImplementation(() => now() + MAX_CONNECTION_AGE_MS);
  expect(await send("/")).toBeInstanceOf(MeshDenial);
  expect(tcp.destroyed).toBe(false);
  const closed = new Promise((resolve) => tcp.on("close", resolve));
  vi.advanceTimersToNextTimer();
  expect(await stream).toBeInstanceOf(MeshDenial);
  await closed;
  expect(refusals).toEqual([expect.any(MeshDenial)]);
});

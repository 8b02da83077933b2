import { spawn } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { MeshDenial } from "../../src/gateway/upstream/mesh/denial.js";
import { Mesh } from "../../src/gateway/upstream/mesh/mesh.js";
import { MAX_CONNECTION_AGE_MS } from "../../src/gateway/upstream/mesh/server.js";
import { NO_BODY } from "../../src/http/body.js";
import { Fields } from "../../src/http/fields.js";
import { startBackend } from "../support/backend.js";
import { CONSUL_BIN, startConsul } from "../support/consul.js";
import { getOnce, startLoad } from "../support/load.js";
import { startMesh, uriOf } from "../support/mesh.js";
import { metric } from "../support/metrics.js";
import { freePort } from "../support/ports.js";
import { dial, startTcpGateway } from "../support/tcp.js";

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

const ROOT = "11111111-2222-3333-4444-555555555555";
/** The policy of docs/connect.md. */
const RULES =
  'service "edge" { policy = "write" } service_prefix "" { policy = "read" } node_prefix "" { policy = "read" }';

if (CONSUL_BIN)
  test("Consul's own proxy: a change of authority under load, and a denying intention", {
    timeout: 180_000,
  }, async () => {
    const consul = await startConsul({ rootToken: ROOT, connect: true });
    onTestFinished(consul.stop);
    const put = async (path: string, body: object) => {
      const headers = { "x-consul-token": ROOT };
      const answer = await fetch(`${consul.url}/v1/${path}`, {
        method: "PUT",
        headers,
        body: JSON.stringify(body),
      });
      const text = await answer.text();
      expect(answer.status, text).toBe(200);
      return text;
    };
    const intend = (Action: string) =>
      put("connect/intentions/exact?source=edge&destination=web", { Action });
    await put("acl/policy", { Name: "edge", Rules: RULES });
    const { SecretID: token } = JSON.parse(await put("acl/token", { Policies: [{ Name: "edge" }] }));
    const backend = await startBackend((request, response) =>
      request.url === "/events" ? response.write("event") : response.end("web"),
    );
    const port = await freePort();
    const Checks = [
      { Name: "listening", TCP: `127.0.0.1:${port}`, Interval: "1s" },
      { Name: "alias", AliasService: "web-1" },
    ];
    const SidecarService = {
      Port: port,
      Tags: ["proxy"],
      Checks,
      Proxy: { Config: { bind_address: "127.0.0.1" } },
    };
    await put("agent/service/register", {
      Name: "web",
      ID: "web-1",
      Port: backend.port,
      Tags: ["gateway"],
      Connect: { SidecarService },
    });
    await intend("allow");
    const proxy = spawn(
      CONSUL_BIN as string,
      ["connect", "proxy", "-sidecar-for=web-1", `-http-addr=${consul.url}`, `-token=${ROOT}`],
      { stdio: "ignore" },
    );
    onTestFinished(() => void proxy.kill("SIGKILL"));

    const gateway = await startTcpGateway(
      {
        logging: [],
        consul: { host: "127.0.0.1", port: consul.port, token, connect_service: "edge" },
        discovery: { defaults: { backend: { connect: true, retries: 0 } } },
        tcp: { web: { backend: { service: "web", connect: true } } },
      },
      { workers: 2 },
    );
    const get = () => getOnce(`${gateway.url}/web`);
    await expect.poll(get, { timeout: 30_000 }).toEqual({ status: 200, body: "web" });
    expect((await getOnce(`${gateway.url}/web-1`)).body).toBe("web");

    const load = startLoad(`${gateway.url}/web`);
    const expiry = () => metric(gateway, "connect_certificate_expiry_timestamp_seconds");
    const first = await expiry();
    await expect.poll(load.answered).toBeGreaterThan(200);
    const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    const PrivateKey = privateKey.export({ type: "sec1", format: "pem" });
    await put("connect/ca/configuration", { Provider: "consul", Config: { PrivateKey, LeafCertTTL: "96h" } });
    await expect.poll(expiry, { timeout: 60_000, interval: 250 }).toBeGreaterThan(first);
    const before = load.answered();
    await expect.poll(load.answered).toBeGreaterThan(before + 500);
    expect(await load.stop()).toEqual([]);
    expect(gateway.output()).toContain("roots: 2");

    const stream = dial(gateway.portOf("web"));
    let heard = "";
    stream.socket.on("data", (chunk) => (heard += chunk)).write("GET /events HTTP/1.1\r\nHost: web\r\n\r\n");
    await expect.poll(() => heard).toContain("event");
    await intend("deny");
    await expect
      .poll(get, { timeout: 35_000, interval: 250 })
      .toEqual({ status: 503, body: expect.stringContaining("mesh denies") });
    await gateway.waitForOutput(/an intention denies "edge" access to "web"/);
    await stream.closed;
    await intend("allow");
    await expect.poll(get).toEqual({ status: 200, body: "web" });
  });

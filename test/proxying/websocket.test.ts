import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { pathApplication, startGateway } from "../support/gateway.js";
import { head, ok, requestHead } from "../support/raw.js";
import {
  nextAtBackend,
  PROBE,
  pendingGet,
  roundTrip,
  type Scene,
  scriptedTests,
} from "../support/sites/scripted.js";

test("a ws client and server talk under a prefix", async () => {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, perMessageDeflate: true });
  onTestFinished(() => server.close());
  await once(server, "listening");
  server.on("connection", (socket, request) => {
    socket.send(`${request.url} from ${request.headers["x-forwarded-for"]}`);
    socket.on("message", (data, binary) => socket.send(data, { binary }));
  });
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const gateway = await startGateway({
    applications: { chat: pathApplication("/chat", url) },
  });

  const client = new WebSocket(`ws://127.0.0.1:${gateway.port}/chat/room?id=7`, ["v2.chat"]);
  onTestFinished(() => client.terminate());
  const [[peer], [greeting]] = await Promise.all([once(server, "connection"), once(client, "message")]);
  expect(String(greeting)).toBe("/room?id=7 from 127.0.0.1");
  expect([client.protocol, client.extensions]).toEqual(["v2.chat", "permessage-deflate"]);

  const large = randomBytes(2 << 20);
  client.send(large);
  expect(large.equals((await once(client, "message"))[0])).toBe(true);
  client.ping("there?");
  expect(String((await once(client, "pong"))[0])).toBe("there?");

  client.close(4000, "bye");
  const closes = await Promise.all([once(client, "close"), once(peer, "close")]);
  expect(closes.map(String)).toEqual(["4000,bye", "4000,bye"]);
});

describe("upgrades, byte by byte", () => {
  const scripted = scriptedTests();
  const UPGRADE = ["Connection: keep-alive, Upgrade", "Upgrade: WebSocket"];
  const HANDSHAKE = [...UPGRADE, "Sec-WebSocket-Version: 13", "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA=="];
  const SWITCH = head("HTTP/1.1 101 Switching Protocols", "Connection: Upgrade", "Upgrade: websocket");

  async function openTunnel(scene: Scene) {
    const upstream = await pendingGet(scene, ...HANDSHAKE);
    upstream.send(SWITCH);
    expect((await scene.client.readHead()).status).toBe(101);
    return upstream;
  }

  scripted("bytes that come with either half of the handshake are kept", async ({ at, client, backend }) => {
    client.send(`${requestHead(`GET ${at}/`, ...HANDSHAKE)}eager`);
    const upstream = await backend.next();
    await upstream.readHead();
    expect(upstream.unread).toBe("");
    upstream.send(`${SWITCH}hello`);
    expect((await client.readHead()).status).toBe(101);
    expect([await client.read(5), await upstream.read(5)]).toEqual(["hello", "eager"]);
  });

  for (const side of ["client", "backend"] as const) {
    for (const moment of ["before", "during", "after"]) {
      scripted(
        `a ${side} that resets ${moment} the handshake fails only its own connection`,
        async (scene) => {
          const bystander = await scene.connect();
          const bystanderUpstream = await openTunnel({ ...scene, client: bystander });

          const upstream =
            moment === "after" ? await openTunnel(scene) : await pendingGet(scene, ...HANDSHAKE);
          if (moment === "during") upstream.send(SWITCH.slice(0, 40));
          (side === "client" ? scene.client : upstream).socket.resetAndDestroy();
          if (side === "client") expect(await upstream.readToEnd()).toBe("");
          else if (moment === "after") expect(await scene.client.readToEnd()).toBe("");
          else expect([502, 503]).toContain((await scene.client.readMessage()).status);

          bystander.send("still here");
          expect(await bystanderUpstream.read(10)).toBe("still here");
          expect(await nextAtBackend(scene)).toBe(PROBE);
        },
        { retries: 0 },
      );
    }
  }

  scripted("a refused handshake is an ordinary answer, and opens no tunnel", async (scene) => {
    const refusal = `${head("HTTP/1.1 403 Forbidden", "Content-Length: 2")}no`;
    const request = requestHead(`GET ${scene.at}/`, ...HANDSHAKE) + requestHead("GET /private");
    expect((await roundTrip(scene, request, refusal)).answered).toMatchObject({ status: 403, body: "no" });
    expect(await nextAtBackend(scene)).toBe(PROBE);
  });

  for (const [title, start, ...fields] of [
    ["to h2c", "GET", "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk"],
    ["by POST", "POST", ...UPGRADE],
    ["that Connection does not name", "GET", "Upgrade: websocket"],
  ]) {
    scripted(`an upgrade ${title} is forwarded as a plain request`, async (scene) => {
      const request = requestHead(`${start} ${scene.at}/`, ...fields);
      const { received, answered } = await roundTrip(scene, request, ok("plain"));
      expect(received.fields.upgrade ?? received.fields["http2-settings"]).toBeUndefined();
      expect(answered.body).toBe("plain");
    });
  }

  scripted("a backend that switches to another protocol gets no tunnel", async (scene) => {
    const upstream = await pendingGet(scene, ...HANDSHAKE);
    upstream.send(SWITCH.replace("websocket", "h2c"));
    expect((await scene.client.readHead()).status).toBe(502);
  });
});

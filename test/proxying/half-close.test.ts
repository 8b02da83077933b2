import { expect, onTestFinished, test } from "vitest";
import { createAuthority } from "../support/certificates.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { chunk, head, LAST_CHUNK, ok, requestHead, startRawBackend, Wire } from "../support/raw.js";
import { pendingGet, scriptedTests } from "../support/sites/scripted.js";
import { filesOf, handshake, tlsPorts } from "../support/tls.js";

const scripted = scriptedTests();
const CHUNKED_HEAD = head("HTTP/1.1 200 OK", "Transfer-Encoding: chunked");

/** Waits for the byte by which the gateway finds out whether a client that has stopped sending is still there. */
const probed = (client: Wire) => expect.poll(() => client.unread !== "" || client.ended).toBe(true);

scripted("a client that half-closes gets a slow answer, after an interim one", async (scene) => {
  const upstream = await pendingGet(scene);
  scene.client.socket.end();
  await probed(scene.client);
  upstream.send(head("HTTP/1.1 103 Early Hints") + ok("slow"));
  expect((await scene.client.readHead()).line).toBe("HTTP/1.1 103 Early Hints");
  expect(await scene.client.readMessage()).toMatchObject({ line: "HTTP/1.1 200 OK", body: "slow" });
  expect(await scene.client.readToEnd()).toBe("");
});

scripted(
  "a client that half-closes gets the 504 of a silent backend",
  async (scene) => {
    await pendingGet(scene);
    scene.client.socket.end();
    expect((await scene.client.readMessage()).status).toBe(504);
  },
  { retries: 0, timeouts: { response: "1500ms" } },
);

scripted("a client that half-closes gets a slow answer to each pipelined request", async (scene) => {
  const { at, client, backend } = scene;
  client.socket.end(requestHead(`GET ${at}/1`) + requestHead(`GET ${at}/2`));
  for (const body of ["one", "two"]) {
    await probed(client);
    await backend.answer(ok(body));
    expect(await client.readMessage()).toMatchObject({ status: 200, body });
  }
});

scripted("a client that half-closes within a chunked answer gets the rest", async (scene) => {
  const { client } = scene;
  const upstream = await pendingGet(scene);
  upstream.send(CHUNKED_HEAD);
  const start = await client.readHead();
  client.socket.end();
  await probed(client);
  upstream.send(chunk("slow") + LAST_CHUNK);
  expect((await client.readBody(start)).body).toBe("slow");
});

test("a client that half-closes over TLS gets a slow answer", async () => {
  const backend = await startRawBackend();
  onTestFinished(backend.close);
  const certificates = [filesOf(await (await createAuthority()).issue(["gateway.test"]))];
  const applications = { app: pathApplication("/app", backend.url) };
  const gateway = await startGateway({ applications, tls: { port: 0, certificates } });
  const client = new Wire(await handshake(tlsPorts(gateway.output())[0]));
  client.socket.end(requestHead("GET /app"));
  await probed(client);
  const answered = client.readMessage();
  void backend.answer(ok("slow"));
  expect(await answered).toMatchObject({ status: 200, body: "slow" });
});

for (const [moment, begun] of [
  ["before the answer", ""],
  ["within a chunked answer", CHUNKED_HEAD],
  ["within an answer of stated length", head("HTTP/1.1 200 OK", "Content-Length: 9")],
]) {
  scripted(`a client that closes ${moment} frees a silent backend`, async (scene) => {
    const upstream = await pendingGet(scene);
    upstream.send(begun);
    if (begun) await scene.client.readHead();
    scene.client.socket.destroy();
    expect(await upstream.readToEnd()).toBe("");
  });
}

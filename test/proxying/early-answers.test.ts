import { once } from "node:events";
import { connect } from "node:http2";
import { expect, onTestFinished } from "vitest";
import { chunk, head, LAST_CHUNK, requestHead } from "../support/raw.js";
import { roundTrip, scriptedTests } from "../support/sites/scripted.js";
import { outcome } from "../support/tls.js";

const scripted = scriptedTests();
const ACCEPTED = head("HTTP/1.1 202 Accepted", "Content-Length: 0");
/** More than the gateway would skip to keep a connection. */
const LARGE = "0123456789abcdef".repeat(64 * 1024);

for (const [title, method, framing, wire, body] of [
  ["a short body", "POST", "Content-Length: 4", "late", "late"],
  ["a large body", "POST", `Content-Length: ${LARGE.length}`, LARGE, LARGE],
  ["a body that is kept for a retry", "PUT", "Content-Length: 4", "late", "late"],
  ["chunks", "PUT", "Transfer-Encoding: chunked", chunk(LARGE) + LAST_CHUNK, LARGE],
]) {
  scripted(`a backend that says 202 first still gets ${title}, and both connections stay`, async (scene) => {
    const { at, client, backend } = scene;
    client.send(requestHead(`${method} ${at}/`, framing));
    const upstream = await backend.next();
    const start = await upstream.readHead();
    upstream.send(ACCEPTED);
    expect((await client.readMessage()).status).toBe(202);
    client.send(wire);
    expect((await upstream.readBody(start)).body === body).toBe(true);

    expect((await roundTrip(scene, requestHead(`GET ${at}/`))).answered.body).toBe("fine");
    expect(backend.connections).toHaveLength(1);
  });
}

scripted("a backend that says 202 first still gets the body of an HTTP/2 client", async (scene) => {
  const session = connect(`http://127.0.0.1:${scene.client.socket.remotePort}`).on("error", () => {});
  onTestFinished(() => session.destroy());
  const stream = session.request({ ":method": "POST", ":path": `${scene.at}/` });
  const answered = outcome(stream);
  stream.write("early ");
  const upstream = await scene.backend.next();
  const start = await upstream.readHead();
  upstream.send(ACCEPTED);
  await once(stream, "response");
  stream.end(LARGE);
  expect((await upstream.readBody(start)).body === `early ${LARGE}`).toBe(true);
  expect((await answered).status).toBe(202);
});

scripted("a 202 in place of a 100 asks the client for its body", async ({ at, client, backend }) => {
  client.send(requestHead(`POST ${at}/`, "Content-Length: 4", "Expect: 100-continue"));
  const upstream = await backend.next();
  await upstream.readHead();
  upstream.send(ACCEPTED);
  expect([(await client.readHead()).status, (await client.readHead()).status]).toEqual([100, 202]);
  client.send("late");
  expect(await upstream.read(4)).toBe("late");
});

scripted(
  "a client that leaves after the 202 ends the backend's connection",
  async ({ at, client, backend }) => {
    client.send(requestHead(`POST ${at}/`, "Transfer-Encoding: chunked"));
    const upstream = await backend.next();
    await upstream.readHead();
    upstream.send(ACCEPTED);
    await client.readMessage();
    client.socket.end(chunk("part"));
    expect(await upstream.readToEnd()).toBe(chunk("part"));
  },
);

scripted("a refusal ends the upload", async ({ at, client, backend }) => {
  client.send(requestHead(`POST ${at}/`, "Content-Length: 4"));
  const upstream = await backend.next();
  await upstream.readHead();
  upstream.send(head("HTTP/1.1 413 Too Large", "Content-Length: 0"));
  expect((await client.readMessage()).status).toBe(413);
  client.send("late");
  expect(await upstream.readToEnd()).toBe("");
});

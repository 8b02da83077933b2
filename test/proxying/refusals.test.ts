import { expect } from "vitest";
import { LIMITS } from "../../src/http/limits.js";
import { CHUNKED, chunk, head, LAST_CHUNK, ok, requestHead } from "../support/raw.js";
import { nextAtBackend, PROBE, pendingGet, roundTrip, scriptedTests } from "../support/sites/scripted.js";

const scripted = scriptedTests();

const post = (...fields: string[]) => requestHead("POST PATH", ...fields);
const manyFields = (count: number) => Array.from({ length: count }, (_, index) => `X-${index}: 1`);

const BAD_REQUESTS: [title: string, request: string, status?: number][] = [
  ["a length and chunks", post("Content-Length: 5", CHUNKED) + LAST_CHUNK],
  ["chunks and a length", post(CHUNKED, "Content-Length: 5") + LAST_CHUNK],
  ["two lengths", `${post("Content-Length: 1", "Content-Length: 2")}ab`],
  ["a list of lengths", `${post("Content-Length: 1, 2")}ab`],
  ["a length with a sign", `${post("Content-Length: +2")}ab`],
  ["a length past 2^64", `${post("Content-Length: 18446744073709551618")}ab`],
  ["a space before the colon", `${post("Content-Length : 2")}ab`],
  ["a tab after chunked", post(`${CHUNKED}\t`) + LAST_CHUNK],
  ["Connection as a trailer", post(CHUNKED) + head("0", "Connection: close")],
  ["a folded line", post("X-Long: one", " two")],
  ["a bare LF", post("X-One: 1\nX-Two: 2")],
  ["a bare CR", post("X-One: 1\rX-Two: 2")],
  ["a NUL in a value", post("X-One: a\0b")],
  ["chunks in HTTP/1.0", head("POST PATH HTTP/1.0", CHUNKED) + LAST_CHUNK],
  ["no Host", head("GET PATH HTTP/1.1")],
  ["two Hosts", post("Host: other.test")],
  ["a Host with a path", head("GET PATH HTTP/1.1", "Host: a.test/b")],
  ["a space in the target", requestHead("GET PATH a")],
  ["a chunk size that is no number", `${post(CHUNKED)}zz\r\nab\r\n${LAST_CHUNK}`],
  ["a chunk size with 0x", `${post(CHUNKED)}0x2\r\nab\r\n${LAST_CHUNK}`],
  ["a chunk size past 2^64", `${post(CHUNKED)}10000000000000002\r\nab\r\n${LAST_CHUNK}`],
  ["a chunk longer than its size", `${post(CHUNKED)}1\r\nab\r\n${LAST_CHUNK}`],
  ["a bare LF in a chunk extension", `${post(CHUNKED)}2;a\nb\r\nab\r\n${LAST_CHUNK}`],
  ["a head past the limit", post(`X-Big: ${"x".repeat(LIMITS.headSize)}`), 431],
  ["too many fields", post(...manyFields(LIMITS.fieldCount + 1)), 431],
];

for (const [title, request, status = 400] of BAD_REQUESTS) {
  scripted(`a request with ${title} gets ${status} and a closed connection`, async (scene) => {
    scene.client.send(request.replace("PATH", `${scene.at}/bad`) + requestHead(`GET ${scene.at}/smuggled`));
    expect((await scene.client.readMessage()).status).toBe(status);
    expect(await scene.client.readToEnd()).toBe("");
    expect(await nextAtBackend(scene)).toBe(PROBE);
  });
}

scripted("a bad chunk in mid-upload gets 400, and the backend sees no end of the body", async (scene) => {
  scene.client.send(requestHead(`POST ${scene.at}/`, CHUNKED) + chunk("good"));
  const upstream = await scene.backend.next();
  await upstream.readUntil("good\r\n");
  scene.client.send(`zz\r\n${LAST_CHUNK}`);
  expect((await scene.client.readMessage()).status).toBe(400);
  expect(await scene.client.readToEnd()).toBe("");
  expect(await upstream.readToEnd()).toBe("");
});

scripted("a head that never ends is refused at the limit", async ({ at, client }) => {
  client.send(`GET ${at}/${"x".repeat(LIMITS.headSize)}`);
  expect([414, 431]).toContain((await client.readMessage()).status);
  expect(await client.readToEnd()).toBe("");
});

scripted("long targets, large cookies and many fields pass", async (scene) => {
  const query = "q".repeat(8000);
  const cookie = `a=${"c".repeat(16_000)}`;
  const { received, answered } = await roundTrip(
    scene,
    requestHead(`GET ${scene.at}/?${query}`, `Cookie: ${cookie}`, ...manyFields(100)),
    ok("", `Set-Cookie: ${cookie}`, ...manyFields(100)),
  );
  expect(received).toMatchObject({
    line: `GET /?${query} HTTP/1.1`,
    fields: { cookie: [cookie], "x-99": ["1"] },
  });
  expect(answered.fields).toMatchObject({ "set-cookie": [cookie], "x-99": ["1"] });
});

for (const method of ["TRACE", "CONNECT"]) {
  scripted(`${method} is not forwarded`, async (scene) => {
    const target = method === "TRACE" ? `${scene.at}/` : `127.0.0.1:${scene.backend.port}`;
    scene.client.send(requestHead(`${method} ${target}`));
    expect([400, 405, 501]).toContain((await scene.client.readMessage()).status);
    expect(await nextAtBackend(scene)).toBe(PROBE);
    expect(scene.backend.connections).toHaveLength(1);
  });
}

const BAD_ANSWERS = {
  "another protocol": "SSH-2.0-OpenSSH_9.2\r\n\r\n",
  "a status of two digits": head("HTTP/1.1 20 OK", "Content-Length: 0"),
  "two lengths": ok("ab", "Content-Length: 1"),
  "a length and chunks": ok(LAST_CHUNK, CHUNKED),
  "a negative length": head("HTTP/1.1 200 OK", "Content-Length: -1"),
  "a bare CR": ok("", "X-One: 1\rSet-Cookie: a=b"),
  "a head past the limit": ok("", `X-Big: ${"x".repeat(LIMITS.headSize)}`),
  "a 101 that nobody asked for": head("HTTP/1.1 101 Switching", "Connection: upgrade", "Upgrade: websocket"),
};

for (const [title, answer] of Object.entries(BAD_ANSWERS)) {
  scripted(`an answer with ${title} becomes 502, and its connection is closed`, async (scene) => {
    const upstream = await pendingGet(scene);
    upstream.send(answer);
    const { status, body } = await scene.client.readMessage();
    expect([status, JSON.parse(body).msg]).toEqual([502, "bad gateway"]);
    expect(await upstream.readToEnd()).toBe("");
  });
}

scripted("bytes after an answer never become the next client's answer", async (scene) => {
  const request = requestHead(`GET ${scene.at}/`);
  expect((await roundTrip(scene, request, ok("first") + ok("planted"))).answered.body).toBe("first");
  expect((await roundTrip(scene, request, ok("second"))).answered.body).toBe("second");
  expect(scene.backend.connections).toHaveLength(2);
});

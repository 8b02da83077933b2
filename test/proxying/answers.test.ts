import { expect } from "vitest";
import { freePort } from "../support/ports.js";
import { chunk, head, type RawMessage, requestHead } from "../support/raw.js";
import { pendingGet, roundTrip, scriptedTests } from "../support/sites/scripted.js";

const scripted = scriptedTests();
const nobody = { url: `http://127.0.0.1:${await freePort()}` };

function expectOwnAnswer(answer: RawMessage, status: number, msg: unknown) {
  expect(answer).toMatchObject({ status, fields: { "content-type": ["application/json"] } });
  expect(JSON.parse(answer.body)).toEqual({
    msg,
    reason: expect.any(String),
    request_id: expect.any(String),
  });
  expect(JSON.stringify(answer)).not.toContain("127.0.0.1");
}

scripted("404 without a route, with no body for HEAD", async ({ client }) => {
  client.send(requestHead("HEAD /nowhere") + requestHead("GET /nowhere"));
  expect((await client.readHead()).status).toBe(404);
  expectOwnAnswer(await client.readMessage(), 404, expect.any(String));
});

scripted(
  "503 when no backend can be reached",
  async ({ at, client }) => {
    client.send(requestHead(`GET ${at}/`));
    expectOwnAnswer(await client.readMessage(), 503, "service unavailable");
  },
  nobody,
);

scripted("502 bears the request ID that the backend saw", async (scene) => {
  const { received, answered } = await roundTrip(scene, requestHead(`GET ${scene.at}/`), "nonsense\r\n\r\n");
  expectOwnAnswer(answered, 502, "bad gateway");
  expect([JSON.parse(answered.body).request_id]).toEqual(received.fields["x-request-id"]);
});

scripted(
  "504 when the backend is too late, whose connection is closed",
  async (scene) => {
    const upstream = await pendingGet(scene);
    expectOwnAnswer(await scene.client.readMessage(), 504, "gateway timeout");
    expect(await upstream.readToEnd()).toBe("");
  },
  { timeouts: { response: "200ms" } },
);

scripted(
  "a body that stalls is aborted",
  async (scene) => {
    const upstream = await pendingGet(scene);
    upstream.send(head("HTTP/1.1 200 OK", "Transfer-Encoding: chunked") + chunk("part"));
    await scene.client.readUntil("part\r\n");
    expect(await scene.client.readToEnd()).toBe("");
  },
  { timeouts: { idle: "200ms" } },
);

scripted("a backend's own error passes as it is", async (scene) => {
  const answer = `${head("HTTP/1.1 503 Back Soon", "Retry-After: 5", "Content-Length: 4")}busy`;
  const { answered } = await roundTrip(scene, requestHead(`GET ${scene.at}/`), answer);
  expect(answered).toMatchObject({
    line: "HTTP/1.1 503 Back Soon",
    fields: { "retry-after": ["5"] },
    body: "busy",
  });
});

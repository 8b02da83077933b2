import { expect } from "vitest";
import { CHUNKED, chunk, head, LAST_CHUNK, ok, requestHead } from "../support/raw.js";
import { pendingGet, roundTrip, scriptedTests } from "../support/sites/scripted.js";

const scripted = scriptedTests();

const EVERY_BYTE = String.fromCharCode(...Array(256).keys());

for (const method of ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND", "QUERY"]) {
  scripted(`${method} is forwarded with its body`, async (scene) => {
    const request = requestHead(`${method} ${scene.at}/x`, "Content-Length: 256") + EVERY_BYTE;
    const { received, answered } = await roundTrip(scene, request, ok(EVERY_BYTE));
    expect(received).toMatchObject({ line: `${method} /x HTTP/1.1`, body: EVERY_BYTE });
    expect(answered).toMatchObject({ status: 200, body: EVERY_BYTE });
  });
}

scripted("an empty POST keeps its length, and a GET gains none", async (scene) => {
  const post = await roundTrip(scene, requestHead(`POST ${scene.at}/`, "Content-Length: 0"));
  expect(post.received.fields["content-length"]).toEqual(["0"]);
  const { fields } = (await roundTrip(scene, requestHead(`GET ${scene.at}/`))).received;
  expect(fields["content-length"] ?? fields["transfer-encoding"]).toBeUndefined();
});

scripted("HEAD, 204, 304 and GET share a connection, with no body or framing added", async (scene) => {
  const { at, client, backend } = scene;
  const cases = [
    ["HEAD", head("HTTP/1.1 200 OK", "Content-Length: 1234"), 200, ["1234"]],
    ["HEAD", head("HTTP/1.1 200 OK", CHUNKED), 200, undefined],
    ["GET", head("HTTP/1.1 204 No Content"), 204, undefined],
    ["GET", head("HTTP/1.1 304 Not Modified"), 304, undefined],
    ["GET", head("HTTP/1.1 304 Not Modified", "Content-Length: 7"), 304, ["7"]],
  ] as const;
  for (const [method, answer, expectedStatus, length] of cases) {
    client.send(requestHead(`${method} ${at}/`));
    await backend.answer(answer);
    const { status, fields } = await client.readHead();
    expect([status, fields["content-length"], fields["transfer-encoding"]]).toEqual([
      expectedStatus,
      length,
      undefined,
    ]);
  }
  const { answered } = await roundTrip(scene, requestHead(`GET ${at}/`));
  expect(answered).toMatchObject({ line: "HTTP/1.1 200 OK", body: "fine" });
  expect(backend.connections).toHaveLength(1);
});

scripted("pipelined requests are answered in order", async ({ at, client, backend }) => {
  client.send(
    requestHead(`GET ${at}/1`) +
      `${requestHead(`POST ${at}/2`, "Content-Length: 3")}two` +
      `${requestHead("POST /nowhere", "Content-Length: 4")}lost` +
      requestHead(`POST ${at}/3`, CHUNKED) +
      chunk("three") +
      LAST_CHUNK +
      requestHead(`GET ${at}/4`, "Connection: close"),
  );
  for (let count = 0; count < 4; count++) {
    const upstream = await backend.next();
    const { line, body } = await upstream.readMessage();
    upstream.send(ok(line.replace("HTTP/1.1", body)));
  }
  for (const expected of ["GET /1 ", "POST /2 two", 404, "POST /3 three", "GET /4 "]) {
    const { status, body } = await client.readMessage();
    expect(status === 200 ? body : status).toBe(expected);
  }
  expect(await client.readToEnd()).toBe("");
});

scripted("thousands of pipelined requests are all answered", async ({ client }) => {
  client.send(requestHead("GET /nowhere").repeat(4999) + requestHead("GET /nowhere", "Connection: close"));
  expect((await client.readToEnd()).match(/HTTP\/1\.1 404 /g)).toHaveLength(5000);
});

scripted("chunks and trailers pass in both directions", async (scene) => {
  const body = `3;note="a b"\r\none\r\n00A\r\n0123456789\r\n0\r\nX-Sum: 13\r\nX-More: yes\r\n\r\n`;
  const { received, answered } = await roundTrip(
    scene,
    requestHead(`POST ${scene.at}/`, CHUNKED, "Trailer: X-Sum", "TE: trailers") + body,
    head("HTTP/1.1 200 OK", CHUNKED, "Trailer: X-Sum") + body,
  );
  const expected = { body: "one0123456789", trailers: ["X-Sum: 13", "X-More: yes"] };
  expect(received).toMatchObject(expected);
  expect(answered).toMatchObject(expected);
});

scripted("an HTTP/1.0 client gets no chunks and no interim answer", async ({ at, client, backend }) => {
  client.send(head(`GET ${at}/old HTTP/1.0`));
  const upstream = await backend.next();
  expect((await upstream.readHead()).fields.host).toEqual([`127.0.0.1:${backend.port}`]);
  upstream.send(head("HTTP/1.1 103 Early Hints") + head("HTTP/1.1 200 OK", CHUNKED) + chunk("one"));
  const { status, fields } = await client.readHead();
  expect([status, fields["transfer-encoding"]]).toEqual([200, undefined]);
  upstream.send(chunk("two") + LAST_CHUNK);
  expect(await client.readToEnd()).toBe("onetwo");
  expect(client.broken).toBe(false);
});

scripted("an HTTP/1.0 connection lasts only as long as the client asks", async (scene) => {
  const kept = await roundTrip(scene, head(`GET ${scene.at}/ HTTP/1.0`, "Connection: keep-alive"));
  expect(kept.answered.fields.connection).toEqual(["keep-alive"]);
  await roundTrip(scene, head(`GET ${scene.at}/ HTTP/1.0`));
  expect(await scene.client.readToEnd()).toBe("");
});

scripted("a body that an HTTP/1.0 backend ends by closing costs the client no connection", async (scene) => {
  const upstream = await pendingGet(scene);
  upstream.send(`${head("HTTP/1.0 200 OK")}until `);
  const start = await scene.client.readHead();
  upstream.socket.end("the end");
  expect(await scene.client.readBody(start)).toMatchObject({
    line: "HTTP/1.1 200 OK",
    body: "until the end",
  });
  expect((await roundTrip(scene, requestHead(`GET ${scene.at}/`))).answered.body).toBe("fine");
});

scripted("103 Early Hints arrives ahead of the answer", async (scene) => {
  const upstream = await pendingGet(scene);
  const link = "<https://cdn.test/a.css>; rel=preload";
  upstream.send(head("HTTP/1.1 103 Early Hints", `Link: ${link}`));
  expect(await scene.client.readHead()).toMatchObject({ status: 103, fields: { link: [link] } });
  upstream.send(ok("page"));
  expect(await scene.client.readMessage()).toMatchObject({ status: 200, body: "page" });
});

scripted("a client that half-closes after its request gets the answer", async ({ at, client, backend }) => {
  client.socket.end(`${requestHead(`POST ${at}/`, "Content-Length: 4")}last`);
  expect((await backend.answer(ok("heard"))).body).toBe("last");
  expect((await client.readMessage()).body).toBe("heard");
  expect(await client.readToEnd()).toBe("");
});

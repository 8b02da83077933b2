import { expect } from "vitest";
import { CHUNKED, chunk, head, LAST_CHUNK, ok, requestHead } from "../support/raw.js";
import { pendingGet, roundTrip, scriptedTests } from "../support/sites/scripted.js";

const scripted = scriptedTests();

const CLEAN = { line: "HTTP/1.1 200 OK", fields: { x: ["a b"] }, body: "hi" };

/** Each says what `CLEAN` does. */
const SLOPPY_ANSWERS = {
  "bare LFs": "HTTP/1.1 200 OK\nX: a b\nContent-Length: 2\n\nhi",
  "both kinds of line end": "HTTP/1.1 200 OK\r\nX: a b\nContent-Length: 2\r\n\nhi",
  "bare LFs in its chunks": `HTTP/1.1 200 OK\nX: a b\n${CHUNKED}\n\n2\nhi\n0\n\n`,
  "a space before a colon": ok("hi", "X : a b"),
  "a space before the colon of its length": `${head("HTTP/1.1 200 OK", "X: a b", "Content-Length : 2")}hi`,
  "a folded line": ok("hi", "X: a", "\tb"),
  "the same length twice": ok("hi", "X: a b", "Content-Length: 2"),
  "Transfer-Encoding twice": head("HTTP/1.1 200 OK", "X: a b", CHUNKED, CHUNKED) + chunk("hi") + LAST_CHUNK,
  "an empty Transfer-Encoding": ok("hi", "X: a b", "Transfer-Encoding:"),
  "two spaces before its status": `${head("HTTP/1.1  200 OK", "X: a b", "Content-Length: 2")}hi`,
  "a name that is no token": ok("hi", "X: a b", "Y(1): c"),
  "chunks in HTTP/1.0": head("HTTP/1.0 200 OK", "X: a b", CHUNKED) + chunk("hi") + LAST_CHUNK,
  "a space after a chunk's size": `${head("HTTP/1.1 200 OK", "X: a b", CHUNKED)}2 \r\nhi\r\n${LAST_CHUNK}`,
};

for (const [title, answer] of Object.entries(SLOPPY_ANSWERS)) {
  scripted(`an answer with ${title} is passed on in clean form`, async (scene) => {
    // The second shows that nothing of the first was left on either connection.
    for (let count = 0; count < 2; count++) {
      const { answered } = await roundTrip(scene, requestHead(`GET ${scene.at}/`), answer);
      expect(answered).toMatchObject(CLEAN);
    }
  });
}

scripted("a head with bare LFs ends at its own blank line, not at one in the body", async (scene) => {
  const answer = "HTTP/1.1 200 OK\nContent-Length: 10\n\nX: a\r\n\r\nhi";
  const { answered } = await roundTrip(scene, requestHead(`GET ${scene.at}/`), answer);
  expect([answered.fields.x, answered.body]).toEqual([undefined, "X: a\r\n\r\nhi"]);
});

for (const [method, status] of [
  ["GET", 304],
  ["GET", 204],
  ["HEAD", 200],
] as const) {
  scripted(`a ${status} to ${method} with both framing headers is passed on with neither`, async (scene) => {
    const { at, client, backend } = scene;
    client.send(requestHead(`${method} ${at}/`));
    await backend.answer(head(`HTTP/1.1 ${status} Fine`, "Content-Length: 7", CHUNKED, "X: a"));
    const { fields, ...answered } = await client.readHead();
    expect([answered.status, fields.x]).toEqual([status, ["a"]]);
    expect([fields["content-length"], fields["transfer-encoding"]]).toEqual([undefined, undefined]);

    // The backend might yet send the body that it announced.
    expect((await roundTrip(scene, requestHead(`GET ${at}/`))).answered.body).toBe("fine");
    expect(backend.connections).toHaveLength(2);
  });
}

for (const line of ["2; a=b", "2 ;a", '2\t;\ta = "b; c" ; d=e']) {
  scripted(`the chunk size line ${JSON.stringify(line)} is valid in both directions`, async (scene) => {
    const body = `${line}\r\nhi\r\n0; last\r\n\r\n`;
    const { received, answered } = await roundTrip(
      scene,
      requestHead(`POST ${scene.at}/`, CHUNKED) + body,
      head("HTTP/1.1 200 OK", CHUNKED) + body,
    );
    expect([received.body, answered.body]).toEqual(["hi", "hi"]);
  });
}

scripted("a repair never chooses between a length and chunks", async (scene) => {
  const upstream = await pendingGet(scene);
  upstream.send(ok(LAST_CHUNK, "Transfer-Encoding : chunked"));
  expect((await scene.client.readMessage()).status).toBe(502);
});

scripted("a request with an empty Expect is served", async (scene) => {
  const { answered } = await roundTrip(scene, requestHead(`GET ${scene.at}/`, "Expect:"), ok("hi", "X: a b"));
  expect(answered).toMatchObject(CLEAN);
});

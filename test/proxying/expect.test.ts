import { expect } from "vitest";
import { head, ok, requestHead } from "../support/raw.js";
import { scriptedTests } from "../support/sites/scripted.js";

const scripted = scriptedTests();
const upload = (path: string) => requestHead(`PUT ${path}`, "Expect: 100-continue", "Content-Length: 6");

for (const [kind, interim] of [
  ["sends a 100", head("HTTP/1.1 100 Continue")],
  ["ignores Expect", ""],
]) {
  scripted(`a backend that ${kind}: one 100, and an intact body`, async ({ at, client, backend }) => {
    client.send(upload(`${at}/`));
    const upstream = await backend.next();
    const start = await upstream.readHead();
    upstream.send(interim);
    expect((await client.readHead()).status).toBe(100);
    client.send("upload");
    expect((await upstream.readBody(start)).body).toBe("upload");
    upstream.send(ok("stored"));
    expect(await client.readMessage()).toMatchObject({ status: 200, body: "stored" });
  });
}

scripted("a client need not wait for the 100", async ({ at, client, backend }) => {
  client.send(`${upload(`${at}/`)}upload`);
  expect((await backend.answer(ok("stored"))).body).toBe("upload");
  expect(await client.readUntil("stored")).toContain("HTTP/1.1 200 OK");
});

scripted("the gateway's refusal comes before the upload", async ({ client }) => {
  client.send(upload("/nowhere"));
  expect((await client.readMessage()).status).toBe(404);
  // Nobody can tell whether the next bytes would be the body or a request.
  expect(await client.readToEnd()).toBe("");
});

scripted("a backend's refusal comes before the upload", async ({ at, client, backend }) => {
  client.send(upload(`${at}/`));
  const upstream = await backend.next();
  expect((await upstream.readHead()).fields.expect).toEqual(["100-continue"]);
  upstream.send(head("HTTP/1.1 401 Unauthorized", "Content-Length: 0"));
  expect((await client.readHead()).status).toBe(401);
  expect(await upstream.readToEnd()).toBe("");
});

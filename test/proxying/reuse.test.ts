import { expect } from "vitest";
import { ok, requestHead } from "../support/raw.js";
import { nextAtBackend, PROBE, roundTrip, type Scene, scriptedTests } from "../support/sites/scripted.js";

const scripted = scriptedTests();

/** Has the backend close a kept-alive connection just as `request` arrives on it. */
async function loseOnReuse(scene: Scene, request: string, close: "destroy" | "resetAndDestroy") {
  await roundTrip(scene, requestHead(`GET ${scene.at}/first`));
  scene.client.send(request);
  const upstream = await scene.backend.next();
  await upstream.readMessage();
  expect(scene.backend.connections).toHaveLength(1);
  upstream.socket[close]();
}

for (const close of ["destroy", "resetAndDestroy"] as const) {
  const how = close === "destroy" ? "closes" : "resets";

  for (const [method, body] of [
    ["GET", ""],
    ["PUT", "content"],
  ]) {
    scripted(`a ${method} is retried when the backend ${how} a reused connection`, async (scene) => {
      const request = requestHead(`${method} ${scene.at}/again`, `Content-Length: ${body.length}`) + body;
      await loseOnReuse(scene, request, close);
      expect(await scene.backend.answer(ok("done"))).toMatchObject({
        line: `${method} /again HTTP/1.1`,
        body,
      });
      expect(await scene.client.readMessage()).toMatchObject({ status: 200, body: "done" });
    });
  }

  scripted(`a POST arrives only once when the backend ${how} a reused connection`, async (scene) => {
    await loseOnReuse(scene, `${requestHead(`POST ${scene.at}/pay`, "Content-Length: 2")}10`, close);
    expect([502, 503]).toContain((await scene.client.readMessage()).status);
    expect(await nextAtBackend(scene)).toBe(PROBE);
  });
}

scripted("clients share a backend connection", async (scene) => {
  for (let count = 0; count < 3; count++) expect(await nextAtBackend(scene)).toBe(PROBE);
  expect(scene.backend.connections).toHaveLength(1);
});

scripted("a connection is not used again after Connection: close", async (scene) => {
  await roundTrip(scene, requestHead(`GET ${scene.at}/`), ok("", "Connection: close"));
  await roundTrip(scene, requestHead(`GET ${scene.at}/`));
  expect(scene.backend.connections).toHaveLength(2);
});

scripted("a connection is given up by its Keep-Alive timeout, while others stay", async (scene) => {
  const { at, backend } = scene;
  const clients = [scene.client, await scene.connect()];
  const upstreams = [];
  for (const client of clients) {
    client.send(requestHead(`GET ${at}/`));
    upstreams.push(await backend.next());
    await upstreams.at(-1)?.readHead();
  }
  // The connection without a timeout falls idle first, so a general limit would close it first.
  const [lasting, brief] = upstreams;
  lasting.send(ok(""));
  await clients[0].readMessage();
  brief.send(ok("", "Keep-Alive: timeout=2, max=100"));
  expect((await clients[1].readMessage()).fields["keep-alive"]?.join() ?? "").not.toContain("max=100");
  await brief.readToEnd();
  expect(await nextAtBackend(scene)).toBe(PROBE);
  expect(backend.connections).toHaveLength(2);
});

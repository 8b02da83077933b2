import { describe, expect } from "vitest";
import { head, ok, requestHead } from "../support/raw.js";
import { roundTrip, scriptedTests } from "../support/sites/scripted.js";

const ORIGIN = "access-control-allow-origin";
const CREDENTIALS = "access-control-allow-credentials";

describe("options without cors", () => {
  const scripted = scriptedTests({ proxy: { options: { enabled: true } } });

  scripted("OPTIONS answers get Allow and nothing else", async (scene) => {
    const { answered } = await roundTrip(
      scene,
      requestHead(`OPTIONS ${scene.at}/`, "Origin: https://a.test"),
    );
    expect(answered.fields.allow?.join()).toContain("GET");
    expect(answered.fields[ORIGIN]).toBeUndefined();
  });
});

describe("options with cors", () => {
  const scripted = scriptedTests({
    proxy: { options: { enabled: true, cors: true }, cors_origins: ["https://app.test"] },
  });

  scripted("a preflight gets the CORS fields", async (scene) => {
    const fields = ["Origin: https://a.test", "Access-Control-Request-Method: PUT"];
    const { answered } = await roundTrip(scene, requestHead(`OPTIONS ${scene.at}/`, ...fields));
    expect(answered.fields).toMatchObject({
      [ORIGIN]: ["*"],
      "access-control-allow-methods": [expect.stringContaining("PUT")],
      "access-control-allow-headers": ["X-Requested-With, Authorization"],
      "access-control-max-age": ["86400"],
    });
  });

  scripted("a listed origin is echoed, with credentials", async (scene) => {
    const { answered } = await roundTrip(scene, requestHead(`GET ${scene.at}/`, "Origin: https://app.test"));
    expect(answered.fields).toMatchObject({ [ORIGIN]: ["https://app.test"], [CREDENTIALS]: ["true"] });
    expect(answered.fields.vary?.join()).toContain("Origin");
  });

  scripted("a listed origin may send the method and the headers that it asks for", async (scene) => {
    const asks = [
      "Access-Control-Request-Method: PROPFIND",
      "Access-Control-Request-Headers: content-type,depth",
    ];
    const from = (origin: string) =>
      roundTrip(scene, requestHead(`OPTIONS ${scene.at}/`, `Origin: ${origin}`, ...asks));
    expect((await from("https://app.test")).answered.fields).toMatchObject({
      "access-control-allow-methods": [expect.stringContaining("PROPFIND")],
      "access-control-allow-headers": ["X-Requested-With, Authorization, content-type, depth"],
      vary: ["Origin", "Access-Control-Request-Headers"],
    });
    expect(JSON.stringify((await from("https://a.test")).answered.fields)).not.toMatch(/depth|PROPFIND/);
  });

  scripted("a preflight succeeds though the backend wants a password", async (scene) => {
    const request = requestHead(
      `OPTIONS ${scene.at}/`,
      "Origin: https://a.test",
      "Access-Control-Request-Method: PUT",
    );
    scene.client.send(request);
    await scene.backend.answer(head("HTTP/1.1 401 Unauthorized", "Content-Length: 0"));
    const answered = await scene.client.readHead();
    expect(answered).toMatchObject({ status: 204, fields: { [ORIGIN]: ["*"] } });
  });

  scripted("an origin that only resembles a listed one is not", async (scene) => {
    for (const origin of ["https://app.test.other.test", "http://app.test", "null"]) {
      const { answered } = await roundTrip(scene, requestHead(`GET ${scene.at}/`, `Origin: ${origin}`));
      expect([answered.fields[ORIGIN], answered.fields[CREDENTIALS]]).toEqual([["*"], undefined]);
    }
  });

  scripted("a field that the backend set is neither doubled nor replaced", async (scene) => {
    const { answered } = await roundTrip(
      scene,
      requestHead(`GET ${scene.at}/`, "Origin: https://a.test"),
      ok("", "Access-Control-Allow-Origin: https://a.test"),
    );
    expect(answered.fields[ORIGIN]).toEqual(["https://a.test"]);
  });

  scripted("the gateway's own answers carry them too", async (scene) => {
    const request = requestHead(`GET ${scene.at}/`, "Origin: https://a.test");
    const { answered } = await roundTrip(scene, request, "nonsense\r\n\r\n");
    expect(answered).toMatchObject({ status: 502, fields: { [ORIGIN]: ["*"] } });
    scene.client.send(requestHead("GET /nowhere", "Origin: https://a.test"));
    expect(await scene.client.readMessage()).toMatchObject({ status: 404, fields: { [ORIGIN]: ["*"] } });
  });
});

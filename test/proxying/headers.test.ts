import { describe, expect } from "vitest";
import { ok, requestHead } from "../support/raw.js";
import { roundTrip, type Scene, scriptedTests } from "../support/sites/scripted.js";

const CLAIMS = [
  "X-Forwarded-For: 192.0.2.1",
  "X-Forwarded-For: 192.0.2.2",
  "X-Forwarded-Host: public.test",
  "X-Forwarded-Proto: https",
];

async function forwarded(scene: Scene, ...fields: string[]) {
  return (await roundTrip(scene, requestHead(`GET ${scene.at}/`, ...fields))).received.fields;
}

describe("by default", () => {
  const scripted = scriptedTests();

  scripted("hop-by-hop fields, and those that Connection names, are removed both ways", async (scene) => {
    const fields = [
      "Connection: X-Tmp",
      "connection: keep-alive ,x-OTHER",
      "X-Tmp: 1",
      "X-Other: 1",
      "Keep-Alive: max=77",
      "Proxy-Connection: keep-alive",
      "X-Kept: 1",
    ];
    const request = requestHead(`GET ${scene.at}/`, ...fields);
    for (const message of Object.values(await roundTrip(scene, request, ok("", ...fields)))) {
      expect(JSON.stringify(message.fields)).not.toMatch(/x-tmp|x-other|max=77|proxy-connection/i);
      expect(message.fields["x-kept"]).toEqual(["1"]);
    }
  });

  scripted(
    "Connection cannot remove what the gateway adds",
    async (scene) => {
      const names = [
        "X-Forwarded-For",
        "X-Forwarded-Proto",
        "X-Forwarded-Prefix",
        "X-Request-Id",
        "Authorization",
      ];
      const fields = await forwarded(scene, `Connection: ${names.join(", ")}`);
      expect(names.filter((name) => !fields[name.toLowerCase()])).toEqual([]);
    },
    { username: "gateway", password: "secret" },
  );

  scripted("repeated fields stay apart, and values keep their bytes", async (scene) => {
    const cookies = ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", 'b="x, y"; HttpOnly', "a=2; Path=/"];
    const odd = "caf\xc3\xa9\t\xff\xa0";
    const { received, answered } = await roundTrip(
      scene,
      requestHead(
        `GET ${scene.at}/`,
        "X-List: 1",
        `X-Odd: ${odd}`,
        "X-List: 2",
        "X-Empty:",
        "constructor: c",
      ),
      ok("", ...cookies.map((cookie) => `Set-Cookie: ${cookie}`), `X-Odd: ${odd}`),
    );
    expect(received.fields).toMatchObject({
      "x-list": ["1", "2"],
      "x-odd": [odd],
      "x-empty": [""],
      constructor: ["c"],
    });
    expect(answered.fields).toMatchObject({ "set-cookie": cookies, "x-odd": [odd] });
  });

  scripted("the backend learns where a request came from", async (scene) => {
    const first = await forwarded(scene);
    expect(first).toMatchObject({
      host: [`127.0.0.1:${scene.backend.port}`],
      "x-forwarded-for": ["127.0.0.1"],
      "x-forwarded-host": ["gateway.test"],
      "x-forwarded-proto": ["http"],
      "x-forwarded-prefix": [scene.at],
      "x-request-id": [expect.stringMatching(/^\S{8,}$/)],
    });
    expect((await forwarded(scene))["x-request-id"]).not.toEqual(first["x-request-id"]);
  });

  scripted(
    "preserve_host sends the client's Host",
    async (scene) => {
      expect((await forwarded(scene)).host).toEqual(["gateway.test"]);
    },
    { preserve_host: true },
  );

  scripted(
    "the backend's credentials replace the client's",
    async (scene) => {
      const { authorization } = await forwarded(scene, "Authorization: Basic b3RoZXI6");
      expect(authorization).toEqual([`Basic ${Buffer.from("jürgen:p:ß").toString("base64")}`]);
    },
    { username: "jürgen", password: "p:ß" },
  );
});

describe("a peer outside trusted_proxies", () => {
  const scripted = scriptedTests({ proxy: { trusted_proxies: ["192.0.2.0/24"] } });

  scripted("decides neither host, scheme nor prefix", async (scene) => {
    expect(await forwarded(scene, ...CLAIMS, "X-Forwarded-Prefix: /claimed")).toMatchObject({
      "x-forwarded-for": [expect.stringMatching(/(^|, )127\.0\.0\.1$/)],
      "x-forwarded-host": ["gateway.test"],
      "x-forwarded-proto": ["http"],
      "x-forwarded-prefix": [scene.at],
    });
  });
});

describe("a peer in trusted_proxies", () => {
  const scripted = scriptedTests({ proxy: { trusted_proxies: ["127.0.0.0/8"] } });

  scripted("decides host and scheme, and is appended to the addresses", async (scene) => {
    expect(await forwarded(scene, ...CLAIMS)).toMatchObject({
      "x-forwarded-for": ["192.0.2.1, 192.0.2.2, 127.0.0.1"],
      "x-forwarded-host": ["public.test"],
      "x-forwarded-proto": ["https"],
    });
  });
});

describe("the proxy section", () => {
  const scripted = scriptedTests({
    proxy: {
      strip_res_headers: { "x-POWERED-by": true, Server: false },
      set_res_headers: { "X-Frame-Options": "DENY" },
      set_req_headers: { "X-Stage": "live", "X-Forwarded-Proto": "https", Authorization: "Bearer shared" },
    },
  });

  scripted("sets and strips fields, in any letter case", async (scene) => {
    const { received, answered } = await roundTrip(
      scene,
      requestHead(`GET ${scene.at}/`, "x-stage: test"),
      ok("", "X-Powered-By: a", "X-Powered-By: b", "Server: kept", "x-frame-options: SAMEORIGIN"),
    );
    expect(received.fields).toMatchObject({
      "x-stage": ["live"],
      "x-forwarded-proto": ["https"],
      authorization: ["Bearer shared"],
    });
    expect(answered.fields).toMatchObject({ server: ["kept"], "x-frame-options": ["DENY"] });
    expect(answered.fields["x-powered-by"]).toBeUndefined();
  });

  scripted(
    "basic auth comes after set_req_headers",
    async (scene) => {
      expect((await forwarded(scene)).authorization).toEqual([`Basic ${btoa("a:b")}`]);
    },
    { username: "a", password: "b" },
  );
});

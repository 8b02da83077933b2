import { describe, expect } from "vitest";
import { chunk, head, ok, requestHead } from "../support/raw.js";
import { roundTrip, scriptedTests } from "../support/sites/scripted.js";

describe("from a peer that is not trusted", () => {
  const scripted = scriptedTests({ proxy: { set_req_headers: { "X-Tenant": "ours" } } });

  scripted(
    "trailers cannot say what only the gateway may",
    async (scene) => {
      const trailers = [
        "X-Forwarded-For: 10.9.9.9",
        "X_Forwarded_Proto: https",
        "Forwarded: for=10.9.9.9",
        "X-Real-IP: 10.9.9.9",
        "X-Request-Id: mine",
        "X-Tenant: theirs",
        "Authorization: Basic eDp5",
        "X-Checksum: 1",
      ];
      const start = requestHead(`POST ${scene.at}/`, "Transfer-Encoding: chunked");
      const { received } = await roundTrip(scene, start + chunk("a") + head("0", ...trailers));
      expect(received).toMatchObject({ body: "a", trailers: ["X-Checksum: 1"] });
    },
    { username: "gateway", password: "secret" },
  );

  scripted("X-Real-IP, and a configured header spelt with _, are removed", async (scene) => {
    const request = requestHead(`GET ${scene.at}/`, "X-Real-IP: 10.9.9.9", "X_Tenant: theirs");
    const { fields } = (await roundTrip(scene, request)).received;
    expect([fields["x-real-ip"], fields.x_tenant, fields["x-tenant"]]).toEqual([
      undefined,
      undefined,
      ["ours"],
    ]);
  });
});

describe("from a trusted proxy", () => {
  const scripted = scriptedTests({ proxy: { trusted_proxies: ["127.0.0.1"] } });

  scripted("X-Real-IP passes on", async (scene) => {
    const { received } = await roundTrip(scene, requestHead(`GET ${scene.at}/`, "X-Real-IP: 192.0.2.1"));
    expect(received.fields["x-real-ip"]).toEqual(["192.0.2.1"]);
  });

  for (const [claims, origin, prefix] of [
    [["X-Forwarded-Prefix: /edge/"], "http://gateway.test", "/edge"],
    [["X-Forwarded-Prefix: /cdn, /edge"], "http://gateway.test", "/cdn/edge"],
    [["X-Forwarded-Prefix: //other.test"], "http://gateway.test", ""],
    [['X-Forwarded-Prefix: /a"><script>'], "http://gateway.test", ""],
    [["X-Forwarded-Prefix: /a/.."], "http://gateway.test", ""],
    [["X-Forwarded-Port: 8443", "X-Forwarded-Proto: https"], "https://gateway.test:8443", ""],
    [["X-Forwarded-Port: 443", "X-Forwarded-Proto: https"], "https://gateway.test", ""],
    [["X-Forwarded-Port: 8443", "X-Forwarded-Host: a.test:9000"], "http://a.test:9000", ""],
    [["X-Forwarded-Port: 99999"], "http://gateway.test", ""],
  ] as const) {
    scripted(`${claims.join("; ")} makes the public URL ${origin}${prefix}`, async (scene) => {
      const request = requestHead(`GET ${scene.at}/`, ...claims);
      const { received, answered } = await roundTrip(scene, request, ok("", "Location: /login"));
      expect(received.fields["x-forwarded-prefix"]).toEqual([prefix + scene.at]);
      expect(answered.fields.location).toEqual([`${origin}${prefix}${scene.at}/login`]);
    });
  }
});

describe("from a proxy in a range of IPv4 addresses that is written as IPv6", () => {
  const scripted = scriptedTests({ proxy: { trusted_proxies: ["::ffff:127.0.0.0/120"] } });

  scripted("the scheme is believed", async (scene) => {
    const { received } = await roundTrip(scene, requestHead(`GET ${scene.at}/`, "X-Forwarded-Proto: https"));
    expect(received.fields["x-forwarded-proto"]).toEqual(["https"]);
  });
});

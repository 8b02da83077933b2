import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { tempDir } from "../../../test/support/gateway.js";
import { consulSettings } from "./settings.js";

it.each([
  ["", "http://127.0.0.1:8500"],
  ["agent", "http://agent:8500"],
  [":9", "http://127.0.0.1:9"],
  ["agent:80", "http://agent:80"],
  ["[::1]:9", "http://[::1]:9"],
  ["HTTPS://agent", "https://agent:443"],
  ["http://ann:pw@agent:9/consul/", "http://agent:9/consul"],
  ["unix:///run/agent.sock", "unix:///run/agent.sock"],
])("reads the address %j", (address, url) => {
  expect(consulSettings(undefined, { CONSUL_HTTP_ADDR: address }).url).toBe(url);
});

it.each(["ftp://a", "a:0", "a:65536", "a:b", "http://", "unix://", "ann:secret@a b", "a?token=secret"])(
  "refuses the address %j, and shows no secret",
  (address) => {
    expect(() => consulSettings({}, { CONSUL_HTTP_ADDR: address })).toThrow(/^CONSUL_HTTP_ADDR (?!.*secret)/);
  },
);

it("prefers flags to the config, and the config to the environment", () => {
  const env = {
    CONSUL_HTTP_ADDR: "https://ann:pw@env:1",
    CONSUL_HTTP_TOKEN: "env",
    CONSUL_HTTP_SSL_VERIFY: "0",
  };
  const config = { host: "::1", token: "config", datacenter: "config", insecure_skip_verify: false };
  expect(consulSettings({}, env)).toMatchObject({ token: "env", auth: "ann:pw", tls: { verify: false } });
  expect(consulSettings(config, env)).toMatchObject({
    url: "https://[::1]:1",
    token: "config",
    auth: undefined,
    tls: { verify: true },
  });
  const flags = { address: "flag:2", token: "flag", datacenter: "flag" };
  expect(consulSettings(config, env, flags)).toMatchObject({
    url: "http://flag:2",
    token: "flag",
    datacenter: "flag",
  });
  expect(consulSettings({ port: 3 }, { CONSUL_HTTP_ADDR: "unix:///a" }).url).toBe("http://127.0.0.1:3");
});

it("turns TLS on by CONSUL_HTTP_SSL, and refuses half a setting", () => {
  expect(consulSettings({}, { CONSUL_HTTP_ADDR: "http://a:1", CONSUL_HTTP_SSL: "true" }).url).toBe(
    "https://a:1",
  );
  expect(() => consulSettings({}, { CONSUL_HTTP_SSL: "yes" })).toThrow(
    "CONSUL_HTTP_SSL must be true or false",
  );
  expect(() => consulSettings({ scheme: "https", cert_file: "a" }, {})).toThrow("consul.key_file");
});

it("reads the token from a file, unless one is configured", () => {
  const file = join(tempDir(), "token");
  const env = { CONSUL_HTTP_TOKEN_FILE: file, CONSUL_HTTP_TOKEN: "env" };
  expect(() => consulSettings({}, env)).toThrow(`cannot read CONSUL_HTTP_TOKEN_FILE ${file}`);
  expect(consulSettings({ token: "config" }, env).token).toBe("config");
  writeFileSync(file, "filed\n");
  expect(consulSettings({}, env).token).toBe("filed");
  writeFileSync(file, "two\nlines");
  expect(() => consulSettings({}, env)).toThrow("one line");
});

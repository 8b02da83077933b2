import { describe, expect, test } from "vitest";
import { z } from "zod";
import { writeConfig } from "../../../test/support/gateway.js";
import { publicKeyPem } from "../../../test/support/identity.js";
import { caching, KV_DEFAULTS_WARNINGS } from "../../stages/cache/config.js";
import { configSchema, loadConfigFile, parseApplication } from "../../stages/config.js";
import { type LoadOptions, type Problem, parseSection } from "../load.js";
import { wasAddedLater } from "../schema/later.js";
import { inputOf, type Schema } from "../shape.js";

const SECRET = "hunter2".repeat(5);
const URL = "http://shop.internal";
const shop = { routing: { path: "/shop" }, backend: { url: URL } };
const authenticated = (changes: object = {}) => ({
  authentication: { verification_secret: SECRET, ...changes },
});
const signingIn = { url: "http://id", allow_authentication: true };
const backend = (changes: object) => ({ backend: { url: URL, ...changes } });
const service = (changes: object) => ({ backend: { service: "shop", ...changes } });
const path = (text: string) => ({ routing: { path: text } });
const pattern = (text: string, target = "/x") => ({ routing: { patterns: { [text]: target } } });
const requestHeader = (name: string, value: string) => ({ proxy: { set_req_headers: { [name]: value } } });
const withShop = (changes: object) => ({ applications: { shop: { ...shop, ...changes } } });
const braced = (name: string) => `\${${name}}`;

const lines = (problems: Problem[]) => problems.map((it) => `${it.severity}: ${it.key}: ${it.message}`);
const load = (file: object | string, options: LoadOptions = {}) =>
  loadConfigFile(writeConfig(file), { env: {}, ...options });
const said = (file: object | string, options?: LoadOptions) => lines(load(file, options).problems);

function expectOneWarning(problems: Problem[], key: string, mend: string) {
  expect(problems).toEqual([
    {
      severity: "warning",
      file: expect.any(String),
      line: 1,
      column: expect.any(Number),
      key,
      message: expect.stringContaining(mend),
    },
  ]);
  expect(problems[0]?.message).not.toContain("hunter2");
}

describe("an application", () => {
  test.each<[changes: object, key: string, mend: string, rest?: object]>([
    [backend({ urls: ["http://b"] }), "backend.urls", 'beside "url"'],
    [backend({ service: "shop" }), "backend.service", "keep one"],
    [backend({ tag: "v2" }), "backend.tag", '"service"'],
    [backend({ datacenters: ["dc2"] }), "backend.datacenters", '"service"'],
    [backend({ path: "/v2" }), "backend.path", "end of the URL"],
    [backend({ scheme: "https" }), "backend.scheme", "https://"],
    [backend({ tls: { server_name: "a" } }), "backend.tls", "cleartext"],
    [service({ tls: { server_name: "a" } }), "backend.tls", "backend.scheme: https"],
    [
      service({ scheme: "https", tls: { ca_file: "a", insecure_skip_verify: true } }),
      "backend.tls.ca_file",
      "any certificate",
    ],
    [service({ service: "shop:8080" }), "backend.service", '"url"'],
    [service({ service: "shop.service.consul" }), "backend.service", "name alone"],
    [service({ datacenters: ["dc2"] }), "backend.datacenters", "embedded", { registry: {} }],
    [backend({ url: "http://u:hunter2@a", password: "hunter2!" }), "backend.password", "one place"],
    [
      backend({ username: "u", password: "hunter2" }),
      "backend.username",
      "never gets the JWT",
      authenticated({ writer: { mode: "authorization" } }),
    ],
    [backend({ url: `${URL}/$request_uri` }), "backend.url", "not expanded"],
    [backend({ url: `${URL}/$1` }), "backend.url", "not expanded"],
    [backend({ url: `${URL}/{path}` }), "backend.url", "not expanded"],
    [backend({ password: braced("hunter2") }), "backend.password", "{{ .Env.NAME }}"],
    [{ ...backend({ knows_prefix: true }), rewrite_links: false }, "backend.knows_prefix", "rewrite_links"],
    [{ routing: { type: "path", path: "/a", patterns: { "/b": "/c" } } }, "routing.patterns", '"type"'],
    [{ routing: { type: "pattern", path: "/a", patterns: { "/b": "/c" } } }, "routing.path", '"type"'],
    [{ routing: { host: "a.example", strip_prefix: false } }, "routing.strip_prefix", '"path"'],
    [{ routing: { host: "_" } }, "routing.host", "every host"],
    [path("/a,/b"), "routing.path", "one path"],
    [backend({ health_check: { path: "http://a/health" } }), "backend.health_check.path", "path alone"],
    [{ routing: { host: "a.example:8443" } }, "routing.host", "remove the port"],
    ...["/shop/*", "/shop*", "/shop/**", "/*"].map((text): [object, string, string] => [
      path(text),
      "routing.path",
      "a prefix and matches all below",
    ]),
    ...[
      "/users/:id",
      "/users/{id}",
      "/users/<id>",
      "/users/[id]",
      "/a/*/b",
      "/*.php",
      "/api/(.*)",
      "/api/.*",
      "/v[0-9]+",
      "/(a|b)",
      "/a$",
    ].map((text): [object, string, string] => [path(text), "routing.path", '"patterns"']),
    ...[
      "/items/{id}",
      "/items/{id:[0-9]+}",
      "/items/<int:id>",
      "/items/[...slug]",
      "/files/img*",
      "/file.:ext",
    ].map((text): [object, string, string] => [pattern(text), `routing.patterns["${text}"]`, '"/items/:id"']),
    ...["/item/{id}", "/item/$1", "/item?id=$id", "/item/*rest", "/item/*"].map(
      (target): [object, string, string] => [
        pattern("/a/:id", target),
        'routing.patterns["/a/:id"]',
        "by its name",
      ],
    ),
    [{ auth: { disable: true } }, "auth.disable", '"authentication"'],
    [{ auth: { disable: true, writer: { name: "X-User" } } }, "auth.writer", '"disable"', authenticated()],
    [
      { auth: { writer: { mode: "authorization", name: "X-User" } } },
      "auth.writer.name",
      '"header"',
      authenticated(),
    ],
    [{ auth: { writer: { name: "X-Request-Id" } } }, "auth.writer.name", "choose another", authenticated()],
    [{ caching: { ttl: 60 } }, "caching.ttl", "enabled: true"],
    [{ caching: { auto_flush: true } }, "caching.auto_flush", "enabled: true"],
    [{ preserve_host: true }, "preserve_host", "it belongs in applications.shop.backend"],
    [{ ttl: 60 }, "ttl", "it belongs in applications.shop.caching"],
    [backend({ rewrite_links: false }), "backend.rewrite_links", "it belongs in applications.shop"],
    [backend({ strip_prefix: false }), "backend.strip_prefix", "it belongs in applications.shop.routing"],
    [backend({ port: 80 }), "backend.port", '"url"'],
    [backend({ schema: "v2" }), "backend.schema", 'did you mean "scheme"'],
  ])("with %j gets a warning at %s, in the file and in KV", (changes, key, mend, rest = {}) => {
    const { config, problems } = load({ ...rest, ...withShop(changes) });
    expectOneWarning(problems, `applications.shop.${key}`, mend);
    const inKv = parseApplication("shop", JSON.stringify({ ...shop, ...changes }), { gateway: config });
    expectOneWarning(inKv.problems, `applications.shop.${key}`, mend);
    expect(inKv.application).toEqual(config?.applications.shop);
  });

  test.each<[changes: object, rest?: object]>([
    [service({ scheme: "https", tls: { ca_file: "a" }, tag: "v2", path: "/v2", datacenters: ["dc2"] })],
    [{ backend: { urls: ["http://a", "https://b"], tls: { server_name: "a" } } }],
    [backend({ urls: [], service: "", tls: { insecure_skip_verify: false } })],
    [backend({ url: "http://u:{pass}@a/%C3%A9%E2%82%AC/odata/$metadata" })],
    ...["pa$$WORD", "$2y$10$ABCDEF/GH", "$ecret1", "a$B", "100%SURE%", "{word}"].map((password): [object] => [
      backend({ password }),
    ]),
    ...[
      "/",
      "/shop/",
      "/v1/items:batch",
      "/odata/$batch",
      "/Products(1)",
      "/~ann",
      "/c++",
      "/.well-known",
      "/@me",
    ].map((text): [object] => [path(text)]),
    [pattern("/items/:id/*rest", "/index.php?item=:id&a[b]=1&$top=5&p=*rest")],
    [pattern("/v1/items:batch/*rest", "/static/*rest")],
    [{ routing: { type: "host", host: "a.example", path: "/a", strip_prefix: false } }],
    [{ routing: { host: "[::1]", strip_prefix: true } }],
    [{ caching: { enabled: false, ttl: 60 } }],
    [
      { auth: { disable: true, writer: { name: "X-User" } } },
      authenticated({ provider: { service: "shop" } }),
    ],
    [
      { ...backend({ username: "u" }), auth: { disable: true } },
      authenticated({ writer: { mode: "authorization" } }),
    ],
  ])("with %j gets none", (changes, rest = {}) => {
    expect(said({ ...rest, ...withShop(changes) })).toEqual([]);
  });

  test("in a list is warned of by its place", () => {
    const { problems } = load({ applications: [shop, { ...shop, ...path("/b/*") }] });
    expectOneWarning(problems, "applications[1].routing.path", "literally");
  });

  test("in KV is told that it is no template", () => {
    const json = JSON.stringify({ ...shop, ...backend({ password: "{{ .Env.hunter2 }}" }) });
    expectOneWarning(
      parseApplication("shop", json).problems,
      "applications.shop.backend.password",
      "the value itself",
    );
  });
});

describe("a file", () => {
  const log = { type: "json", filename: "-" };
  const sentinel = { master: "m", addresses: ["s:26379"] };

  test.each<[file: object, key: string, mend: string]>([
    ...[
      braced("SECRET"),
      braced("SECRET:-hunter2"),
      "$SECRET",
      "$jwt_secret",
      "$(SECRET)",
      "$(cat /run/s)",
      "{$SECRET}",
      "{env.SECRET}",
      "%SECRET%",
      "$env:SECRET",
      "$jwtSecret",
      "key-$SECRET",
      "env:SECRET",
      "file:///run/secrets/jwt",
    ].map((text): [object, string, string] => [
      authenticated({ verification_secret: text }),
      "authentication.verification_secret",
      "{{ .Env.NAME }}",
    ]),
    [{ admin: { token: "$TOKEN" } }, "admin.token", "{{ .Env.NAME }}"],
    [{ redis: "redis://:$PASSWORD@cache" }, "redis", "{{ .Env.NAME }}"],
    [{ announce: { name: "a", tags: ["a", "zone=$ZONE"] } }, "announce.tags[1]", "{{ .Env.NAME }}"],
    ...[
      "$remote_addr",
      "https://$host",
      "Bearer $TOKEN",
      "{remote_host}",
      "{http.request.uri}",
      "%[src]",
      "%{REMOTE_ADDR}s",
      "%REQ(x-id)%",
    ].map((text): [object, string, string] => [
      requestHeader("X-A", text),
      "proxy.set_req_headers.X-A",
      "{{ .Env.NAME }}",
    ]),
    [requestHeader("Upgrade", "$http_upgrade"), "proxy.set_req_headers.Upgrade", "WebSockets"],
    [requestHeader("Connection", ""), "proxy.set_req_headers.Connection", "never passed on"],
    [
      { ...authenticated(), ...withShop({}), ...requestHeader("x-jwt", "hunter2") },
      "proxy.set_req_headers.x-jwt",
      "replaces the JWT",
    ],
    [{ proxy: { set_req_headers: { "x-a": "1", "X-A": "2" } } }, "proxy.set_req_headers.x-a", "later entry"],
    [{ proxy: { set_res_headers: { Host: "a" } } }, "proxy.set_res_headers.Host", "set_req_headers"],
    [{ proxy: { set_res_headers: { "-Server": "" } } }, "proxy.set_res_headers.-Server", "strip_res_headers"],
    [{ proxy: { strip_res_headers: { "X-*": true } } }, 'proxy.strip_res_headers["X-*"]', "whole name"],
    [{ proxy: { strip_res_headers: { Date: true } } }, "proxy.strip_res_headers.Date", "itself"],
    [
      { proxy: { strip_res_headers: { server: true }, set_res_headers: { Server: "a" } } },
      "proxy.strip_res_headers.server",
      "set_res_headers",
    ],
    [{ proxy: { cors_origins: ["https://a.example"] } }, "proxy.cors_origins", "proxy.options.cors"],
    [
      {
        proxy: {
          cors_origins: ["https://a.example"],
          options: { cors: true },
          set_res_headers: { "Access-Control-Allow-Origin": "*" },
        },
      },
      "proxy.cors_origins",
      "set_res_headers",
    ],
    [
      authenticated({ verification_secret: SECRET.slice(0, 31) }),
      "authentication.verification_secret",
      "32 bytes",
    ],
    [
      authenticated({ verification_secret: publicKeyPem }),
      "authentication.verification_secret",
      '"verification_key"',
    ],
    [
      authenticated({ verification_key: publicKeyPem, verification_key_url: "http://id" }),
      "authentication.verification_key_url",
      "wins",
    ],
    [authenticated({ key_cache_ttl: "1h" }), "authentication.key_cache_ttl", "verification_key_url"],
    [authenticated({ enable_cors: true }), "authentication.enable_cors", "allow_authentication"],
    [
      authenticated({ provider: { authentication_uri: "/in" } }),
      "authentication.provider.authentication_uri",
      "allow_authentication",
    ],
    [
      authenticated({ provider: { parameters: { a: 1 } } }),
      "authentication.provider.parameters",
      "allow_authentication",
    ],
    [
      authenticated({ provider: { hook_pre_authentication: import.meta.filename } }),
      "authentication.provider.hook_pre_authentication",
      "allow_authentication",
    ],
    [
      authenticated({ provider: { ...signingIn, parameters: { password: "hunter2" } } }),
      "authentication.provider.parameters.password",
      "replaces",
    ],
    [
      authenticated({ provider: { ...signingIn, authentication_uri: "/in/*" } }),
      "authentication.provider.authentication_uri",
      "exact path",
    ],
    [
      { ...authenticated({ provider: { service: "id" } }), ...withShop({}) },
      "authentication.provider.service",
      "no application",
    ],
    [
      authenticated({ graphical: { login_route: "/in" } }),
      "authentication.graphical.login_route",
      '"graphical"',
    ],
    [
      authenticated({ storage: { cookie_domain: "a.example" } }),
      "authentication.storage.cookie_domain",
      '"graphical"',
    ],
    [
      authenticated({ writer: { mode: "authorization", name: "X-User" } }),
      "authentication.writer.name",
      '"header"',
    ],
    [
      { rate_limiting: { burst: 5, window: "1s" }, ...withShop({}) },
      "rate_limiting.burst",
      "rate_limiting: true",
    ],
    [
      { ...withShop(backend({ preserve_host: true })), ...requestHeader("Host", "a") },
      "proxy.set_req_headers.Host",
      "preserve_host",
    ],
    [
      { ...withShop(backend({ username: "u" })), ...requestHeader("Authorization", "hunter2") },
      "proxy.set_req_headers.Authorization",
      '"username"',
    ],
    [{ discovery: { tag: "urlprefix-*" } }, "discovery.tag", "literally"],
    [
      authenticated({ provider: { ...signingIn, url: "http://id/authenticate" } }),
      "authentication.provider.url",
      "appended",
    ],
    [
      authenticated({
        mode: "graphical",
        provider: signingIn,
        storage: { name: "__Host-s", cookie_domain: "a.example" },
      }),
      "authentication.storage.cookie_domain",
      "__Secure-",
    ],
    [{ zone: "a", ...withShop({}) }, "zone", '"service"'],
    [{ consul: { ca_file: "a" } }, "consul.ca_file", "consul.scheme: https"],
    [
      { consul: { scheme: "https", ca_file: "a", insecure_skip_verify: true } },
      "consul.ca_file",
      "any certificate",
    ],
    [{ redis: { address: "a:1", sentinel } }, "redis.address", '"sentinel"'],
    [{ redis: { tls: false, ca_file: "a" } }, "redis.ca_file", "cleartext"],
    [{ redis: { tls: false, address: "rediss://a" } }, "redis.tls", "cleartext"],
    [{ redis: { address: "redis://:hunter2@a", password: "b" } }, "redis.password", "one place"],
    [{ redis: { address: "redis://a/3", database: 0 } }, "redis.database", "one place"],
    [{ redis: "redis://a?ssl=true&password=hunter2" }, "redis", "query"],
    [{ logging: [{ ...log, unsafe_only: true }] }, "logging[0].unsafe_only", '"amqp"'],
    [
      { logging: [{ ...log, type: "amqp", uri: "amqp://a", exchange: "e" }] },
      "logging[0].filename",
      "of its own",
    ],
    [{ logging: [{ ...log, filename: "stdout" }] }, "logging[0].filename", '"-"'],
    [{ logging: [{ ...log, filename: "access-%Y.log" }] }, "logging[0].filename", "not expanded"],
    [
      { discovery: { defaults: { backend: { tls: { server_name: "a" } } } } },
      "discovery.defaults.backend.tls",
      "backend.scheme: https",
    ],
    [{ discovery: { defaults: { caching: { ttl: 5 } } } }, "discovery.defaults.caching.ttl", "enabled: true"],
    [{ discovery: { caching: {} } }, "discovery.caching", "it belongs in discovery.defaults"],
    [{ ...authenticated(), port: 80 }, "port", "the flag -port"],
    [{ ...authenticated(), trusted_proxies: [] }, "trusted_proxies", "it belongs in proxy"],
    [{ admin: { port: 81 } }, "admin.port", "the flag -admin-port"],
    [{ proxy: { cors: true } }, "proxy.cors", "it belongs in proxy.options"],
    [{ proxy: { rate_limiting: {} } }, "proxy.rate_limiting", "it belongs at the top level"],
    [{ consul: { max_connection: 5 } }, "consul.max_connection", 'did you mean "max_connections"'],
  ])("with %j gets a warning at %s", (file, key, mend) => {
    const { config, problems } = load(file);
    expectOneWarning(problems, key, mend);
    expect(config).toBeDefined();
  });

  test.each<[file: object, options?: LoadOptions]>([
    ...["US$5", '{"group":"a"}', "default-src 'self'", "a%20b%2Fc", "100%", ""].map((text): [object] => [
      requestHeader("X-A", text),
    ]),
    [requestHeader("Host", "a.example")],
    [requestHeader("X-Forwarded-Proto", "https")],
    [{ ...authenticated(), ...requestHeader("Authorization", "Basic eA==") }],
    [{ proxy: { strip_res_headers: { Date: false } } }],
    [authenticated({ verification_secret: "é".repeat(16) })],
    [
      {
        ...authenticated({ provider: signingIn, enable_cors: true }),
        proxy: { cors_origins: ["https://a.example"] },
      },
    ],
    [authenticated({ provider: { ...signingIn, parameters: { filter: "(uid={username})" } } })],
    [authenticated({ storage: { name: "SID", cookie_secure: false, cookie_httponly: false } })],
    [{ consul: { ca_file: "a" } }, { env: { CONSUL_HTTP_ADDR: "https://consul" } }],
    [{ redis: { address: "rediss://:p@a/3", database: 3, sentinel } }],
    [{ discovery: { defaults: { routing: { strip_prefix: false }, backend: { path: "/a" } } } }],
    [{ zone: "a", rate_limiting: { burst: 5, window: "1s" }, ...withShop({}) }, { readsKv: true }],
    [{ zone: "a", rate_limiting: { burst: 5, window: "1s" }, consul: {}, ...withShop({}) }],
    [{ admin: { token: "{{ .Env.TOKEN }}" } }, { env: { TOKEN: "$TOKEN" } }],
    [requestHeader("X-A", "{{ `$remote_addr` }}")],
  ])("with %j gets none", (file, options) => {
    expect(said(file, options)).toEqual([]);
  });

  test("is told that nothing needs its consul section, once the flags are known", () => {
    const file = { consul: { host: "consul" }, ...withShop({}) };
    expectOneWarning(load(file, { readsKv: false }).problems, "consul", "-consul-base");
    expect(said({ consul: { host: "", port: 0 } }, { readsKv: false })).toEqual([]);
  });

  test("is told of a variable beside the error that it causes", () => {
    expect(said({ consul: { port: "$PORT" } })).toEqual([
      "error: consul.port: must be a whole number",
      expect.stringMatching(/^warning: consul.port: .*\{\{ \.Env\.NAME \}\}/),
    ]);
  });

  test.each<[object, RegExp]>([
    [withShop({ backend: URL }), /^error: applications.shop.backend: .*belongs in "backend.url"/],
    [withShop({ caching: true }), /^error: applications.shop.caching: .*enabled: true/],
    [
      withShop({ path: "/a" }),
      /^error: applications.shop.path: .*belongs in applications.shop.backend or in applications.shop.routing/,
    ],
    [{ port: 80 }, /^error: port: .*the flag -port/],
  ])("with %j is refused, and told where that belongs", (file, message) => {
    expect(said(file)).toEqual([expect.stringMatching(message)]);
  });
});

test("the caching defaults in KV take a duration, and say that they enable nothing", () => {
  const { value, problems } = parseSection(
    caching,
    Buffer.from('{"enabled": true, "ttl": "2m"}'),
    "b/caching",
    KV_DEFAULTS_WARNINGS,
  );
  expect(value?.ttl).toBe(120);
  expectOneWarning(problems, "enabled", "in each application");
});

test.each([
  [60, 60],
  ["60", 60],
  ["60s", 60],
  ["1h30m", 5400],
  ["500ms", 0.5],
  ["-1s", undefined],
  [-1, undefined],
  ["soon", undefined],
])("the time to live %j is %j seconds", (ttl, seconds) => {
  const { config } = load(withShop({ caching: { enabled: true, ttl } }));
  expect(config?.applications.shop?.caching?.ttl).toBe(seconds);
  const keys = load(authenticated({ verification_key_url: "http://id", key_cache_ttl: ttl }));
  expect(keys.config?.authentication?.key_cache_ttl).toBe(seconds && seconds * 1000);
});

test("every key beyond those of the first release is marked with addedLater", () => {
  const count = (wrapped: Schema): number => {
    const schema = inputOf(wrapped);
    if (schema instanceof z.ZodUnion) return Math.max(...schema.options.map(count));
    if (schema instanceof z.ZodArray) return count(schema.element);
    if (schema instanceof z.ZodRecord) return count(schema.valueType);
    const members: Schema[] = schema instanceof z.ZodObject ? Object.values(schema.shape) : [];
    return members.reduce((sum, member) => sum + (wasAddedLater(member) ? 0 : 1 + count(member)), 0);
  };
  expect(count(configSchema)).toBe(181);
});

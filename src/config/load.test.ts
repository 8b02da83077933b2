import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { configSchema, emptyConfig, loadConfigFile, parseApplication } from "../stages/config.js";
import { formatProblem, type LoadOptions } from "./load.js";

const folder = mkdtempSync(join(tmpdir(), "config-"));
afterAll(() => rmSync(folder, { recursive: true }));

function load(name: string, content: string | Uint8Array, options: LoadOptions = {}) {
  writeFileSync(join(folder, name), content);
  const { config, problems } = loadConfigFile(join(folder, name), { env: {}, ...options });
  return { config, problems, said: problems.map((problem) => formatProblem({ ...problem, file: name })) };
}

const shop = { backend: { url: "http://shop" }, routing: { type: "path", path: "/shop" } };
const example = (name: string) =>
  readFileSync(new URL(`../../examples/config/${name}`, import.meta.url), "utf8");

describe("reading", () => {
  test.each(["gateway.json", "gateway.yaml"])("the example %s, however an editor saves it", (name) => {
    const { config } = load("reference.json", example("gateway.json"));
    expect(Object.keys(config?.applications ?? {})).toEqual(["orders", "shop", "catalog"]);
    const text = example(name);
    const utf16 = (content: string) => Buffer.from(content, "utf16le");
    const marked = `\ufeff${text.replaceAll("\n", "\r\n")}`;
    for (const content of [
      text,
      marked,
      utf16(text),
      utf16(marked),
      utf16(text).swap16(),
      utf16(marked).swap16(),
    ]) {
      expect(load(name, content)).toEqual({ config, problems: [], said: [] });
    }
    for (const other of ["config", "config.json"]) expect(load(other, text).config).toEqual(config);
  });

  test("keys match in any case, and null and the empty string are absent, but not in free-form maps", () => {
    const { config, said } = load(
      "a.json",
      `{"Applications": {"Shop": {"BACKEND": {"Url": "", "service": "s", "tag": null}, "routing": {"Path": "/S"},},
        "__proto__": ${JSON.stringify(shop)}}, /* a comment */ "redis": null, "proxy": {"set_req_headers": {"X-A": ""}}}`,
    );
    expect(said).toEqual([]);
    expect(Object.keys(config?.applications ?? {})).toEqual(["Shop", "__proto__"]);
    expect(config?.applications.Shop).toMatchObject({ backend: { service: "s" }, routing: { path: "/S" } });
    expect(config?.proxy.set_req_headers).toEqual({ "X-A": "" });
  });

  test("YAML merges maps, and keeps text that looks like a number", () => {
    const { config } = load(
      "a.yaml",
      `applications:
        a: {routing: {path: /a}, backend: &shared {url: "http://a", password: 0070, retries: 5}}
        b: {routing: {path: /b}, backend: {<<: *shared, retries: 0}}`,
    );
    expect(config?.applications.b?.backend).toMatchObject({
      urls: ["http://a"],
      password: "0070",
      retries: 0,
    });
  });

  test("an empty map is the empty configuration", () => {
    expect(load("a.json", "{}").config).toEqual(emptyConfig());
  });
});

describe("templates", () => {
  test.each([
    ["a.json", '{"redis": {"password": "{{ .Env.V }}"}}'],
    ["a.yaml", 'redis:\n  password: "{{ .Env.V }}"'],
    ["a.yaml", "redis:\n  password: '{{ .Env.V }}'"],
    ["a.yaml", "redis:\n  password: {{ .Env.V }} # plain"],
    ["a.yaml", "redis: {password: {{ .Env.V }} }"],
    ["a.yaml", "redis:\n  password: |-\n    {{ .Env.V }}\n"],
    ["a.yaml", "redis:\n  password: >-\n    {{ .Env.V }}\n"],
  ])("a value arrives exactly in %s: %j", (name, text) => {
    const unit = fc.constantFrom(..."\"'\\\n\r\t #:,[]{}<&$0aé😀", "null", "true", "{{", "$&");
    const arrives = (V: string) =>
      void expect(load(name, text, { env: { V } }).config?.redis?.password).toBe(V);
    fc.assert(fc.property(fc.string({ unit, minLength: 1 }), arrives), { seed: 1, numRuns: 40 });
  });

  test.each(["a.json", "a.yaml"])(
    "keys, numbers, booleans and lists come from the environment in %s",
    (name) => {
      const { config, said } = load(
        name,
        `{"consul": {"port": {{ .Env.PORT }}, "host": {{ index .Env \`NONE\` }} },
        {{ if .Env.NONE }} "bad": 1, {{ end }}
        "applications": {"{{ .Env.NAME }}": {"routing": {"path": "/"}, "rewrite_links": {{ .Env.OFF }},
          "backend": {"urls": {{ .Env.URLS }}, "password": {{ .Env.PORT }} } } } }`,
        { env: { PORT: "8501", NAME: 'a"b', OFF: "false", URLS: '["http://a"]' } },
      );
      expect(said).toEqual([]);
      expect(config?.consul).toEqual({ port: 8501 });
      expect(config?.applications['a"b']).toMatchObject({
        rewrite_links: false,
        backend: { urls: ["http://a"], password: "8501" },
      });
    },
  );

  test("every unset variable is named", () => {
    expect(load("a.yaml", "redis:\n  address: {{ .Env.A }}\n  password: {{ .Env.B }}").said).toEqual([
      expect.stringMatching(/^a.yaml:2:\d+: error: .* A is not set/),
      expect.stringMatching(/^a.yaml:3:\d+: error: .* B is not set/),
    ]);
  });

  test("places are those of the file as written", () => {
    const text = '{ {{ if .Env.NO }}\n\n{{ end }}\n"redis": {"password": "{{ .Env.V }}", "database": -1}}';
    expect(load("a.json", text, { env: { V: "a\nb\nc" } }).said).toEqual([
      "a.json:4:39: error: redis.database: must be at least 0",
    ]);
  });

  test.each([
    ["a.json", '{"redis": "x://{{ .Env.V }}", "consul": {"port": {{ .Env.V }}, "{{ .Env.V }}": 1}}'],
    ["a.json", '{"redis": {"password": hunter2}}'],
    ["a.yaml", "redis: {password: *hunter2}"],
    ["a.yaml", "redis:\n  password: !hunter2"],
    ["a.yaml", "redis:\n  password: |hunter2"],
    ["a.yaml", "redis: {password:hunter2}"],
  ])("no secret is repeated from %s: %j", (name, text) => {
    const { said } = load(name, text, { env: { V: "hunter2" } });
    expect(said).not.toEqual([]);
    expect(said.join()).not.toContain("hunter2");
  });
});

describe("problems", () => {
  test("all come at once, with place, key and mend", () => {
    const lines = [
      "applications:",
      "  shop:",
      "    backend: {url: 'shop:80', retrys: 1, timeouts: {idle: 30}}",
      "    routing: {type: paht, path: /}",
      "    auth: {writer: {mode: authorization}}",
      "    owner: sales",
      "  blog: {routing: {path: /blog}, rate_limiting: {burst: 0, window: 1m}}",
      "proxy: {set_req_headers: {X A: b}, trusted_proxies: [null, nowhere]}",
    ];
    const { config, said } = load("a.yaml", lines.join("\n"));
    expect(config).toBeUndefined();
    expect(said).toEqual(
      [
        "3:15: error: applications.shop.backend.url: must be a valid URL",
        '3:31: error: applications.shop.backend.retrys: unknown key; did you mean "retries"?',
        "3:53: error: applications.shop.backend.timeouts.idle: must be a duration with a unit",
        '4:15: error: applications.shop.routing.type: must be one of path, host, pattern, hostname; did you mean "path"?',
        "5:12: error: applications.shop.auth.writer: expects tokens",
        "6:5: warning: applications.shop.owner: unknown key",
        "7:3: error: applications.blog.backend: is required",
        "7:50: error: applications.blog.rate_limiting.burst: must be at least 1",
        '8:27: error: proxy.set_req_headers["X A"]: must be a header name',
        "8:60: error: proxy.trusted_proxies[1]: must be an IP address",
      ].map((start) => expect.stringContaining(`a.yaml:${start}`)),
    );
  });

  const bomb = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`).join(
    "\n",
  );

  test.each<[string, string, string | Uint8Array, RegExp]>([
    ["an empty file", "a.json", "", /is empty/],
    ["JSON comments alone", "a.json", "// {}\n", /is empty/],
    ["YAML comments alone", "a.yaml", "---\n# {}\n", /is empty/],
    ["a list", "a.json", "[]", /must be a map/],
    ["null", "a.json", "null", /must be a map/],
    ["a misspelt section", "a.json", '{"authentcation": {}}', /did you mean "authentication"/],
    ["a foreign section", "a.json", '{"security": {}}', /error: security: unknown key/],
    ["a misplaced section", "a.yaml", "proxy:\n  authentication: {}", /:2:3: error: .*top level/],
    ["null authentication", "a.json", '{"authentication": null}', /authentication: is null or empty/],
    ["authentication cut off", "a.yaml", "authentication:\n", /authentication: is null or empty/],
    [
      "a key that is none",
      "a.yaml",
      "authentication: {verification_key: abc}",
      /:1:18: error: authentication.verification_key: /,
    ],
    [
      "a missing hook",
      "a.yaml",
      "authentication: {verification_secret: s, provider: {hook_pre_authentication: no.js}}",
      /hook_pre_authentication: cannot be read/,
    ],
    ["a token of false", "a.yaml", "admin: {token: false}", /admin.token: must be text/],
    ["a repeated key", "a.json", '{"proxy": {},\n"Proxy": {}}', /:2:1: error: Proxy: is given twice/],
    ["a repeated name", "a.yaml", "proxy: {set_req_headers: {A: x, A: y}}", /A: is given twice/],
    ["two registries", "a.yaml", "consul: {}\nregistry: {}", /excludes "consul"/],
    ["a number for applications", "a.yaml", "applications: 5", /must be a map .*, or a list/],
    ["a missing comma", "a.json", '{"proxy": {}\n "admin": {}}', /:2:2: error: .*comma/],
    ["half a file", "a.json", '{"proxy": {', /"}" is missing/],
    ["tabs", "a.yaml", "proxy:\n\toptions: {}", /:2:1: error: .*not tabs/],
    ["a no-break space", "a.yaml", "proxy: {}\nzone:\u00a0a\nadmin: {}", /:2:1: error: .*no-break/],
    ["a Markdown fence", "a.json", "```json\n{}\n```", /:1:1: error: .*Markdown fence/],
    ["two documents", "a.yaml", "proxy: {}\n---\nadmin: {}", /second document/],
    ["a broken template", "a.json", '{\n"zone": "{{ nope }}"}', /:2:\d+: error: template: .*nope/],
    ["Latin-1", "a.yaml", Buffer.from("\nzone: é", "latin1"), /:2:7: error: is not valid UTF-8/],
    ["too many bytes", "a.json", " ".repeat(8 * 1024 * 1024 + 1), /8 MiB/],
    ["deep JSON", "a.json", "[".repeat(50_000), /64 levels/],
    ["deep YAML", "a.yaml", `${"[".repeat(100)}${"]".repeat(100)}`, /64 levels/],
    ["an alias bomb", "a.yaml", `a0: &a0 x\n${bomb}`, /aliases expand/],
    ["an alias loop", "a.yaml", "proxy: &a {options: *a}", /no complete anchor/],
  ])("%s is refused", (_, name, content, message) => {
    const { config, said } = load(name, content);
    expect(config).toBeUndefined();
    expect(said.join("\n")).toMatch(message);
  });

  test("a reload cannot drop authentication", () => {
    const previous = configSchema.parse({ authentication: { verification_secret: "s" } });
    expect(load("a.json", "{}", { previous }).said).toEqual([
      expect.stringMatching(/error: .*dropped by a reload/),
    ]);
  });

  test("a missing file is a problem", () => {
    expect(loadConfigFile(join(folder, "none")).problems[0]?.message).toMatch(/no such file/);
  });

  test("$schema and HTTP/2 to a backend give no warning", () => {
    const applications = { a: { ...shop, backend: { ...shop.backend, protocol: "h2" } } };
    const { config, problems } = load("a.json", JSON.stringify({ $schema: "x", applications, logging: [] }));
    expect(config).toBeDefined();
    expect(problems).toEqual([]);
  });
});

describe("parseApplication", () => {
  test("does not render templates", () => {
    const json = JSON.stringify({ ...shop, backend: { URL: "http://a", password: "{{ .Env.HOME }}" } });
    expect(parseApplication("a", json).application?.backend.password).toBe("{{ .Env.HOME }}");
  });

  test("takes a writer only where there is authentication", () => {
    const json = JSON.stringify({ ...shop, auth: { writer: { mode: "authorization" } } });
    expect(
      parseApplication("a", json, {
        gateway: configSchema.parse({ authentication: { verification_secret: "s" } }),
      }).problems,
    ).toEqual([]);
    expect(parseApplication("a", json, { source: "kv/a", gateway: emptyConfig() })).toMatchObject({
      application: undefined,
      problems: [{ file: "kv/a", key: "applications.a.auth.writer" }],
    });
  });
});

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import { parse as parseJsonc } from "jsonc-parser";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { loadConfigFile } from "../../src/stages/config.js";
import { pathApplication, writeConfig } from "../support/gateway.js";
import { ROOT } from "../support/paths.js";

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");
const validate = new Ajv({ allowUnionTypes: true }).compile(JSON.parse(read("servicegateway.schema.json")));

const shop = pathApplication("/shop", "http://127.0.0.1:3000");
const withShop = (changes: object) => ({ applications: { shop: { ...shop, ...changes } } });
const withBackend = (changes: object) => withShop({ backend: { ...shop.backend, ...changes } });
const problemsOf = (config: object) =>
  loadConfigFile(writeConfig(config), { env: { PORT: "8500", WAIT: "5s", MODE: "hash" } }).problems;

const examples = readdirSync(join(ROOT, "examples/config"))
  .filter((name) => /\.(json|yaml)$/.test(name))
  .map((name) => `examples/config/${name}`);

test.each([...examples, "examples/gateway-tier/gateway.yaml", "deploy/config/gateway.yaml"])(
  "accepts %s",
  (path) => {
    validate(path.endsWith(".json") ? parseJsonc(read(path)) : parse(read(path)));
    expect(validate.errors).toBeNull();
  },
);

test.each<[string, object]>([
  ["an empty file", {}],
  ["$schema", { $schema: "./servicegateway.schema.json" }],
  ["a list of applications", { applications: [{ name: "shop", ...shop }] }],
  ["durations", withBackend({ timeouts: { connect: "1.5s", response: "1h30m", idle: "500ms" } })],
  ["the alias hostname", withShop({ routing: { type: "hostname", hostname: "shop.example.com" } })],
  ["the alias mapping", { authentication: { mode: "mapping", verification_secret: "s".repeat(32) } }],
  ["redis as text", { redis: "127.0.0.1:6379" }],
  ["an application's own quota", withShop({ rate_limiting: { burst: 5, window: "1m" } })],
  ["null and empty text for absent", { redis: null, consul: { port: "", scheme: null, host: "" } }],
  ["a number for text, and text for a number", { redis: { password: 1234, database: "2" } }],
  ["an action for a number", { consul: { port: "{{ .Env.PORT }}" } }],
  ["actions for words", withBackend({ balance: "{{ .Env.MODE }}", timeouts: { idle: "{{ .Env.WAIT }}" } })],
])("accepts %s, as the loader does", (_, config) => {
  expect(problemsOf(config)).toEqual([]);
  validate(config);
  expect(validate.errors).toBeNull();
});

test.each<[string, object, string]>([
  ["an unknown top-level key", { aplications: {} }, ""],
  ["an unknown key within", withBackend({ retrys: 1 }), "/applications/shop/backend"],
  ["an unknown key in a list", { applications: [{ ...shop, colour: "red" }] }, "/applications/0"],
  ["a missing backend", { applications: { shop: { routing: shop.routing } } }, "/applications/shop"],
  ["a duration without a unit", { rate_limiting: { burst: 1, window: "15" } }, "/rate_limiting/window"],
  ["a URL without a scheme", withBackend({ url: "shop:3000" }), "/applications/shop/backend/url"],
  ["an unknown word", withBackend({ balance: "random" }), "/applications/shop/backend/balance"],
  ["a port out of range", { consul: { port: 70_000 } }, "/consul/port"],
  ["a word for a switch", withShop({ rewrite_links: "yes" }), "/applications/shop/rewrite_links"],
  ["authentication set to null", { authentication: null }, "/authentication"],
])("flags %s, as the loader does", (_, config, place) => {
  expect(problemsOf(config)).not.toEqual([]);
  validate(config);
  expect(validate.errors?.map(({ instancePath }) => instancePath)).toContain(place);
});

import assert from "node:assert/strict";
import { load, unlessRefused } from "../product.js";
import { expand } from "../random.js";

const { parseHttpRule } = await load("sources/traefik/rules/http.js");
const { parseTcpRule } = await load("sources/traefik/rules/tcp.js");
const { RuleError } = await load("sources/traefik/rules/syntax.js");
const { traefikDialect } = await load("sources/traefik/dialect.js");
const { configSchema } = await load("stages/config.js");
const { compileRegex } = await load("util/regex.js");

const dialect = traefikDialect(configSchema.parse({ discovery: { traefik: { exposed_by_default: true } } }));

const HOSTS = ["a", "b", "a.b", "b.a", "a.a.b", "ab.b", "a-b", "axb", ".b", "a.bb"];

const RULES = {
  start: ["«rule»", "«rule»\n«tag»", "«rule»\n«tag»\n«tag»\n«tag»"],
  rule: ["«call»", "«call»", "!«rule»", "(«rule»)", "«rule» && «rule»", "«rule»||«rule»"],
  call: [
    "Host(«host»)",
    "hostheader(«host», «host»)",
    "HostSNI(«host»)",
    "HostRegexp(`«pattern»$`)",
    "HostRegexp(`^«pattern»«pattern»\\.b$`)",
    "HostRegexp(`{a:«pattern»}.b`)",
    "PathPrefix(`/{a:«pattern»}/{b}`)",
    "PathRegexp(`«pattern»`)",
    'Path("/\\x61\\u00e9\\n")',
    "Query(`a=b`, `c={d}`)",
    "HeaderRegexp(`a`, `«pattern»`)",
    "Method(`GET`) /* a */",
    "ClientIP(`10.0.0.0/8`, `::1`)",
  ],
  host: ["`a.b`", '"*.b"', "`*`", "`ü.b.`", "`[::1]`", "`a:80`"],
  pattern: ["«atom»", "«pattern»«pattern»", "(«pattern»)«count»", "«pattern»|«pattern»", "«atom»«count»"],
  atom: String.raw`a b \. \. [.] . ^ $ \pL [^a] [(] [[:alpha:]] \x{61} \Q).\E (?i) \\`.split(" "),
  count: ["", "*", "?", "{2}", "{0,30}", "{1000}"],
  tag: ["traefik.«section».«name».«field»=«value»"],
  section: [
    "http.routers",
    "http.services",
    "http.middlewares",
    "tcp.routers",
    "tcp.services",
    "http.router",
  ],
  name: ["a", "A", "b", "__proto__"],
  field:
    "middlewares chain.middlewares service priority entrypoints[0] tls tls.domains[0].main loadbalancer loadbalancer.server.port loadbalancer.sticky.cookie __proto__.a".split(
      " ",
    ),
  value: ["a", "a,b", "true", "80", "", "b@file", "noop@internal", "-1"],
};

export const generate = (random) => Buffer.from(random.mutate(expand(RULES, random)));

const parsed = (rule, version) => unlessRefused(RuleError, () => parseHttpRule(rule, version))?.test;

const leavesOf = (test) => (test.of ? [test.of].flat().flatMap(leavesOf) : [test]);

function routesOf(tags) {
  const defined = dialect.read("shop", tags).map((definition) => ({ service: "shop", ...definition }));
  const byKey = new Map(defined.map((each) => [each.key, [each]]));
  const lookUp = (key) => byKey.get(key) ?? [];
  return defined.flatMap(({ key }) => dialect.compile(key, lookUp).routes ?? []);
}

/** The first line is a rule, and the others are tags beside it. */
export function check(input) {
  const [rule, ...tags] = input.toString().split("\n");
  unlessRefused(RuleError, () => parseTcpRule(rule));
  const tests = [undefined, "v2", "v3"].flatMap((version) => parsed(rule, version) ?? []);
  for (const { regex, suffix = "" } of tests.flatMap(leavesOf).filter((test) => test.regex)) {
    for (const host of HOSTS.filter(compileRegex(regex)))
      assert.ok(host.endsWith(suffix), "a host matches an expression, and lacks its suffix");
  }
  const guard = "traefik.http.routers.a.middlewares=missing";
  const routes = routesOf([`traefik.http.routers.a.rule=${rule}`, ...tags, guard]);
  const route = routes.find(({ name }) => name.toLowerCase() === "a@traefik");
  assert.ok(!route || route.refusal, "a router is served without its middleware");
  return tests.length > 0;
}

export const shapes = {
  alternatives: [40, (n) => `${"Host(`a.example.com`) || ".repeat(n)}Host(\`b\`)`, parsed],
  escapes: [300, (n) => `Path("/${"\\x61".repeat(n)}")`, parsed],
  "unfinished comments": [400, (n) => `Host(\`a\`) ${"/* ".repeat(n)}`, parsed],
  "unfinished classes": [90, (n) => `HostRegexp(\`${"[".repeat(n)}\`)`, parsed],
  "many routers": [
    40,
    (n) => Array.from({ length: n }, (_, at) => `traefik.http.routers.r${at}.priority=1`).join("\n"),
    (text) => routesOf(text.split("\n")),
  ],
};

import { readdirSync, readFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { openEmbedded } from "../../test/support/embedded-registry.js";
import type { Registration } from "../registry/model.js";
import type { Registry } from "../registry/port.js";
import { type Dependency, type DependencyValue, idOf } from "./dependency.js";
import { compile } from "./render.js";

const FIXTURES = new URL("../../test/fixtures/templates/", import.meta.url);
const fixture = (name: string): string => readFileSync(new URL(name, FIXTURES), "utf8");

async function populated(): Promise<Registry> {
  const { registry } = await openEmbedded();
  const state: { kv: Record<string, string>; services: Registration[] } = JSON.parse(fixture("state.json"));
  await Promise.all([
    ...Object.entries(state.kv).map(([key, value]) => registry.putKey(key, value)),
    ...state.services.map((service) => registry.register(service)),
  ]);
  return registry;
}

async function fetchData(registry: Registry, { kind, name }: Dependency): Promise<DependencyValue> {
  if (kind === "file") return Buffer.from(`content of ${name}`);
  if (
    kind !== "key" &&
    kind !== "keys" &&
    kind !== "service" &&
    kind !== "node" &&
    kind !== "services" &&
    kind !== "nodes"
  )
    return registry.datacenters();
  if (kind === "services" || kind === "nodes") return (await registry[kind]()).value;
  return (await registry[kind === "service" ? "health" : kind](name || (kind === "node" ? "node-1" : "")))
    .value;
}

/** Renders until nothing more can be fetched. */
async function render(registry: Registry, source: string): Promise<string | undefined> {
  const template = compile("in.tpl", source);
  const known = new Map<string, { data: DependencyValue }>();
  for (;;) {
    const { text, used } = template.render((dependency) => known.get(idOf(dependency)));
    const wanted = used.filter((dependency) => !known.has(idOf(dependency)));
    if (wanted.length === 0) return text;
    for (const one of wanted) known.set(idOf(one), { data: await fetchData(registry, one) });
  }
}

const offline = (source: string) => compile("in.tpl", source).render(() => undefined);

test.each(readdirSync(FIXTURES).filter((name) => name.endsWith(".tpl")))(
  "%s renders as in consul-template",
  async (name) => {
    expect(await render(await populated(), fixture(name))).toBe(fixture(name.replace(".tpl", ".out")));
  },
);

test("queries filter, sort and name their fields", async () => {
  const registry = await populated();
  await registry.setMaintenance("backend-2", true);
  await registry.putKey("app/empty/", "");
  await registry.putKey("blank", "");
  const cases = {
    '{{range service "backend" "critical, maintenance"}}{{.ID}}={{.Status}} {{end}}':
      "backend-2=maintenance backend-4=critical ",
    '{{range service "V2.backend@dc1~_agent|passing"}}{{.ID}} {{.Weights}}{{end}}': "backend-3 {1 1}",
    '{{range service "backend"}}{{.Tags}} {{.Tags.Contains "v1"}} <{{.ServiceMeta.build}}>{{end}}':
      "[v1 zone-a] true <41>[v2 zone-b] false <>",
    '{{(index (service "cache") 0).Address}} {{len (index (services | byTag) "none")}}': "127.0.0.1 0",
    "{{with node}}{{.Node.Node}} {{(index .Services 0).ID}}{{end}}": "node-1 backend-1",
    '{{if (node "other").Node}}found{{end}}{{range nodes}}{{.Address}}{{end}} {{datacenters}}':
      "127.0.0.1 [dc1]",
    '{{range ls "/app/"}}{{.Path}} {{end}}{{len (tree "app")}}': "app/limits app/name 4",
    '{{range $top, $pairs := tree "app" | byKey}}{{$top}}:{{range $pairs}} {{.Key}}{{end}}{{end}}':
      "db: host port",
    '{{(tree "app" | explode).db | toYAML}}': 'host: db.internal\nport: "5432"',
    '{{key "app/name" | toJSON}}': String.raw`"Müller \u0026 Söhne \u003cshop\u003e"`,
    '{{keyOrDefault "blank" "x"}}{{key "blank"}} {{keyExists "blank"}} {{file "a"}}': "x true content of a",
    '{{key "absent"}}': undefined,
  };
  for (const [source, text] of Object.entries(cases))
    expect(await render(registry, source), source).toBe(text);
});

test("one pass finds every dependency that it can, once", () => {
  const { text, used, waitingFor } = offline(
    '{{key "/a@dc2"}}{{service "v1.web"}}{{service "web|any"}}{{with node}}{{.Node.Node}}{{end}}{{ls "b"}}',
  );
  expect(text).toBeUndefined();
  expect(waitingFor).toEqual(['key("a"@dc2)', 'service("web")', "node()", 'keys("b")']);
  expect(used.map(idOf)).toEqual(waitingFor);
});

test("an error waits until the data is complete", () => {
  const template = compile("in.tpl", '{{index (service "web") 0}}');
  expect(template.render(() => undefined).waitingFor).toEqual(['service("web")']);
  expect(() => template.render(() => ({ data: [] }))).toThrow("index out of range");
});

test("an unknown function is refused before anything runs", () => {
  expect(() => compile("in.tpl", '\n{{if false}}{{secret "a"}}{{end}}')).toThrow(/^in.tpl:2:.*"secret"/);
});

test("scratch is fresh for each render", () => {
  const template = compile("in.tpl", '{{scratch.Key "a"}}{{scratch.Set "a" 1}} {{scratch.Key "a"}}');
  expect([1, 2].map(() => template.render(() => undefined).text)).toEqual(["false true", "false true"]);
});

test("timestamp takes Go's layouts", () => {
  vi.setSystemTime("2024-02-05T15:04:09.120Z");
  onTestFinished(() => void vi.useRealTimers());
  const layout = "Mon Jan _2 3:04:05.000PM MST -07:00 .999 002 Monday 1/2/06 _2006";
  expect(offline(`{{timestamp}} {{timestamp "unix"}} {{timestamp "${layout}"}}`).text).toBe(
    "2024-02-05T15:04:09Z 1707145449 Mon Feb  5 3:04:09.120PM UTC +00:00 .12 036 Monday 2/5/24 _2024",
  );
});

test.each([
  [
    "{{5 | subtract 2}} {{7 | divide 2}} {{7 | divide 2.0}} {{-7 | modulo 2}} {{multiply 2 1.5}}",
    "3 3 3.5 -1 3",
  ],
  ["{{add 1 9223372036854775807}}", "-9223372036854775808"],
  ['{{parseInt "+010"}} {{parseInt ""}} {{parseBool "T"}} {{parseFloat "0x1.8p1"}}', "10 0 true 3"],
  [
    '{{parseUint "18446744073709551615"}} {{parseJSON "1000000000000000000000"}}',
    "18446744073709551615 1e+21",
  ],
  [
    '{{parseJSON ""}} {{parseJSON `{"b":1,"__proto__":[null]}` | toJSON}}',
    'map[] {"__proto__":[null],"b":1}',
  ],
  ['{{parseJSON `{"a":[1],"b":{}}` | toJSONPretty}}', '{\n  "a": [\n    1\n  ],\n  "b": {}\n}'],
  ['{{parseJSON `{"a10":["yes","a: b"],"a9":1.5}` | toYAML}}', "a9: 1.5\na10:\n- \"yes\"\n- 'a: b'"],
  ['{{" a,b\\n" | split "," | join "+"}} {{split "," ""}} {{"a\\n\\nb" | indent 2}}', "a+b []   a\n\n  b"],
  ['{{toTitle "élan a-b c_d"}} {{toUpper "straße"}} {{toLower "ΟΣ"}}', "Élan A-B C_d STRAßE οσ"],
  ['{{replaceAll "a" "$&" "aba"}} {{replaceAll "" "-" "ab"}}', "$&b$& -a-b-"],
  [`{{regexReplaceAll "(?P<x>a)(b)" "$2\${x}$1x$$" "abc"}} {{regexMatch "(?i)B" "abc"}}`, "ba$c true"],
  ['{{regexReplaceAll "a*" "-" "baa😀"}} {{regexReplaceAll "^a" "" "aa"}}', "-b-😀- a"],
  ['{{base64URLEncode "\\xff\\xfe"}} {{base64URLDecode "__4=" | base64Encode}}', "__4= //4="],
  ['{{$l := split "," "a,b"}}{{in $l "a"}} {{contains "c" $l}} {{in "abc" "bc"}}', "true false true"],
  [
    "{{containsAll (loop 2) (loop 3)}} {{containsAny (loop 0) (loop 3)}} {{containsNone (loop 5 6) (loop 3)}} {{containsNotAll (loop 4) (loop 3)}}",
    "true false true true",
  ],
  [
    '{{scratch.MapSet "m" "b" 1}}{{scratch.MapSetX "m" "b" 2}}{{scratch.MapSet "m" "a" 3}}{{scratch.MapValues "m"}}',
    "[3 1]",
  ],
  ['{{define "t"}}a{{.}}{{end}}<{{executeTemplate "t" "b" | toUpper}}>{{env "toString"}}', "<AB>"],
])("%s", (source, text) => expect(offline(source).text).toBe(text));

test.each([
  ['{{service "web|well"}}', 'invalid status "well"'],
  ['{{service "a b"}}', 'invalid query "a b"'],
  ["{{1 | divide 0}}", "divide by zero"],
  ['{{add 1 "2"}}', "want a number, got string"],
  ['{{parseInt "9223372036854775808"}}', "out of range"],
  ['{{parseFloat " 1"}}', "invalid syntax"],
  ['{{base64Decode "YQ"}}', "illegal base64"],
  ["{{loop 1000001}}", "at most 1000000"],
  ['{{define "t"}}{{executeTemplate "t"}}{{end}}{{executeTemplate "t"}}', "recurse more than"],
  [
    '{{scratch.MapSet "m" "a" 1}}{{scratch.MapSet "m" "a" (scratch.Get "m")}}{{scratch.Get "m" | toJSON}}',
    "nested",
  ],
])("%s is an error", (source, reason) => expect(() => offline(source)).toThrow(reason));

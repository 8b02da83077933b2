import assert from "node:assert/strict";
import { load, unlessRefused } from "../product.js";
import { expand } from "../random.js";

const { TemplateError } = await load("go-template/index.js");
const { compile } = await load("render/render.js");

const NODE = { ID: "1", Node: "n", Address: "127.0.0.1", Datacenter: "dc1", Meta: { a: "b" } };
const SERVICE = { ID: "web", Service: "web", Tags: ["a", "__proto__"], Port: 80, Address: "", Meta: {} };
const entry = (Key, text) => ({
  Key,
  Value: Buffer.from(text).toString("base64"),
  Flags: 0,
  CreateIndex: 1,
  ModifyIndex: 1,
  LockIndex: 0,
});
/** `file` reads from here too, and never from the disk. */
const DATA = {
  key: entry("a/b", '{"a":[1,null]}'),
  keys: [entry("a/b", "1"), entry("a/b/c", "é"), entry("a/__proto__/x", ""), entry("a/", "")],
  services: { web: ["a"] },
  service: [{ Node: NODE, Service: SERVICE, Checks: [] }],
  nodes: [NODE],
  node: { Node: NODE, Services: { web: SERVICE } },
  datacenters: ["dc1"],
  file: Uint8Array.of(0x61, 0xff),
};
const render = (text) => compile("fuzz", text).render(({ kind }) => ({ data: DATA[kind] })).text;

const words = (text) => text.trim().split(/\s+/);
const RULES = {
  start: ["{{$x := «any»}}«node»", '{{define "t"}}{{$x := .}}«node»{{end}}{{$x := 1}}«node»', "{{«call»}}"],
  node: [
    "text\n",
    "«node»«node»",
    "{{«call»}}",
    " {{- «any» | «unary» -}} ",
    "{{$x = «any»}}{{/* c */}}",
    "{{if «any»}}«node»{{else if «any»}}«node»{{else}}«node»{{end}}",
    "{{with «any»}}«node»{{end}}",
    "{{range $i, $x := «list»}}«node»{{if «any»}}{{break}}{{end}}{{end}}",
    '{{template "t" «any»}}',
    '{{block "b" «any»}}{{.}}{{end}}',
  ],
  any: ["«literal»", "«text»", "«number»", "«list»", "(«call»)", "$x", ".", "(«call»)«field»"],
  literal: words("true nil 1 1i 1.5 'a' $"),
  field: words(".Name .Tags .Key .Value .Node .Meta .a .__proto__ .constructor"),
  number: words("0 1 2 3 -1 7 0x1F 0b11 1_0 1e308 -0.0 0x1p-2 9223372036854775807 -9223372036854775808"),
  text: [
    ...words(String.raw`"a" "" "a/" "é😀" "\xff" "\u2028<\n" "12" "(a)|b*" "$1$$" "YQ==" "__proto__"`),
    "`a b`",
    '(key "a")',
    '(file "a")',
    "(print «any»)",
  ],
  list: [
    "(loop 3)",
    '(service "a.web|any")',
    '(tree "a")',
    '(ls "a")',
    "services",
    "nodes",
    "datacenters",
    '(split "" «text»)',
    '(explode (tree "a/"))',
    '(parseJSON (key "a"))',
  ],
  call: [
    "print 1",
    "«unary» «any»",
    "«ofText» «text»",
    "«binary» «any» «any»",
    "«arithmetic» «number» «number»",
    "«ternary» «text» «text» «text»",
    'printf "%«flag»«flag»«width»«verb» %«verb»" «any» «any»',
    'printf "%«flag»«width»«verb»" «any»',
    "slice «any» «number» «number»",
    "indent «number» «text»",
    'scratch.MapSet "m" «text» (scratch.Get "m")',
    'executeTemplate "t" «any»',
  ],
  unary: words("len not print println html js urlquery toJSON toJSONPretty toYAML byKey byTag explode call"),
  ofText: words(`toLower toUpper toTitle trimSpace base64Encode base64Decode base64URLEncode base64URLDecode
    parseBool parseInt parseUint parseFloat parseJSON timestamp key keyExists service node scratch.Get scratch.MapValues`),
  binary: words(
    "and or eq ne lt ge index contains in containsAll containsNone join split regexMatch scratch.Set",
  ),
  arithmetic: words("add subtract multiply divide modulo loop"),
  ternary: words("replaceAll regexReplaceAll scratch.MapSetX"),
  flag: ["", "", ..."+-# 0"],
  width: ["", "", "8", ".3", "20.400", "*", "[2]", ".*"],
  verb: [..."vvTtbcdoOqxXUeEfgGsp%"],
};

export const generate = (random) => Buffer.from(random.mutate(expand(RULES, random)));

/** The evaluator gives every error a place, which would disguise these slips as refusals. */
const isSlip = (cause) =>
  cause instanceof TypeError || cause instanceof RangeError || cause instanceof ReferenceError;

export function check(input) {
  const text = input.toString();
  try {
    return render(text) !== undefined;
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    if (isSlip(error.cause)) throw error.cause;
    assert.ok(error.line >= 1 && error.line <= text.split("\n").length, "an error names no line of the text");
    return false;
  }
}

const refused = (text) => unlessRefused(TemplateError, () => render(text));
const numbered = (n, make) => Array.from({ length: n }, (_, at) => make(at)).join("");

export const shapes = {
  actions: [300, (n) => '{{range service "web"}}{{.Address}}:{{.Port}}\n{{end}}'.repeat(n), render],
  variables: [500, (n) => numbered(n, (at) => `{{$v${at} := $}}`), render],
  definitions: [500, (n) => numbered(n, (at) => `{{define "${at}"}}a{{end}}{{template "${at}"}}`), render],
  "else if": [500, (n) => `{{if 0}}${"{{else if 0}}".repeat(n)}{{end}}`, render],
  "a long pipeline": [500, (n) => `{{1${" | print".repeat(n)}}}`, render],
  "many arguments": [500, (n) => `{{printf "${"%d".repeat(n)}"${" 1".repeat(n)}}}`, render],
  "blanks and trims": [
    5000,
    (n) => `${" ".repeat(n)}a{{-${" ".repeat(n)}trimSpace "a${" ".repeat(n)}a"}}`,
    render,
  ],
  "stray bytes": [1000, (n) => `{{"${"\\xff".repeat(n)}" | printf "%q" | js}}`, render],
  "a long integer": [5000, (n) => `{{${"1".repeat(n)}}}`, refused],
  "a long float": [5000, (n) => `{{0.${"0".repeat(n)}1}}{{0x1.${"1".repeat(n)}p1}}`, refused],
  "a long bad number": [5000, (n) => `{{${"1".repeat(n)}x}}`, refused],
  "parseFloat of digits": [2000, (n) => `{{parseFloat "${"1".repeat(n)}x"}}`, refused],
  "parseInt of digits": [5000, (n) => `{{parseInt "${"1".repeat(n)}"}}`, refused],
  "a long query": [1000, (n) => `{{service "${"a.".repeat(n)}!"}}`, refused],
  "JSON to YAML": [300, (n) => `{{parseJSON \`[${'{"a":"b c"},'.repeat(n)}1]\` | toYAML}}`, render],
  regexReplaceAll: [500, (n) => `{{regexReplaceAll "a(b)" "$1" "${"ab ".repeat(n)}"}}`, render],
  containsAll: [200, (n) => `{{containsAll (loop ${n}) (loop ${n})}}`, render],
};

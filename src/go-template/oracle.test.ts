// Every template here is also rendered by Go itself, compiled to WebAssembly.
import { InvalidTemplateError, parse, TemplatingError } from "@evertdespiegeleer/go-template";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { type GoTemplate, parseTemplate, TemplateError, type Value } from "./index.js";

const json = {
  s: "héllo <b> & 'w' \"😀\"\n",
  empty: "",
  n: 2.5,
  zero: 0,
  yes: true,
  no: false,
  null: null,
  list: [1, "two", null, [3], { k: false }],
  none: [],
  map: { b: 1e21, a: "x", "😀": 1, "\uffff": 2, Z: { deep: [] } },
  größe: 1234567,
};

function toValue(item: unknown): Value {
  if (Array.isArray(item)) return item.map(toValue);
  if (typeof item !== "object" || item === null) return item as Value;
  return new Map(Object.entries(item).map(([key, value]) => [key, toValue(value)]));
}

type Outcome = { output: string } | { fails: "parsing" | "rendering" };

/** The oracle runs with Go's option `missingkey=error`. */
function onMissingKey(key: string): never {
  throw new Error(`no entry for ${key}`);
}

function ours(text: string): Outcome {
  let template: GoTemplate | undefined;
  try {
    template = parseTemplate("tpl", text);
    return { output: template.render(toValue(json), { onMissingKey }) };
  } catch (error) {
    if (error instanceof TemplateError) return { fails: template ? "rendering" : "parsing" };
    throw error;
  }
}

async function go(text: string): Promise<Outcome> {
  try {
    return { output: await parse(text, json) };
  } catch (error) {
    if (error instanceof InvalidTemplateError) return { fails: "parsing" };
    if (error instanceof TemplatingError) return { fails: "rendering" };
    throw error;
  }
}

async function agree(text: string): Promise<void> {
  expect(ours(text), text).toEqual(await go(text));
}

function agreeOn(texts: fc.Arbitrary<string>, numRuns = 1000): Promise<void> {
  return fc.assert(fc.asyncProperty(texts, agree), { seed: 20, numRuns });
}

const lines = (text: string): string[] => text.trim().split("\n");
const oneOf = (words: string): fc.Arbitrary<string> => fc.constantFrom(...words.split(/\s+/));
const glued = (parts: fc.Arbitrary<string>, maxLength: number, separator = ""): fc.Arbitrary<string> =>
  fc.array(parts, { maxLength }).map((list) => list.join(separator));

describe("agrees with Go on", () => {
  it.each([
    ...lines(String.raw`
{{.}} {{index . "absent"}} {{.null}} {{.größe}} {{$.map.Z.deep}} {{(.map).a}}
{{.null.x}}
{{range slice .list 2 3}}{{.}}{{.x}}{{end}}
a  {{- 1 -}}  b {{-1}} {{- /* c */ -}} d {{/* }} */}} {{1  -}} e
{{ /* c */}}
{{/* c */ }}
{{if .no}}a{{else if .empty}}b{{else if $x := .n}}{{$x}}{{else}}d{{end}}
{{with .none}}a{{else with .map.a}}{{.}}{{else}}c{{end}}
{{with .none}}a{{else if .yes}}b{{end}}
{{if 1}}a{{else}}b{{else}}c{{end}}
{{range $k, $v := .map}}{{$k}}={{$v}};{{end}}
{{range $i := 5}}{{if eq $i 1}}{{continue}}{{else if eq . 3}}{{break}}{{end}}{{$i}}{{end}}
{{range 2}}a{{range 0}}{{else}}{{break}}{{end}}b{{end}}
{{range 2}}a{{range 0}}{{else}}{{continue}}{{end}}b{{end}}
{{range $x := .none}}{{else}}{{$x}}{{end}}{{range -1}}{{else}}none{{end}}
{{$i := 0}}{{$v := 0}}{{range $i, $v = .list}}{{end}}{{$i}}{{$v}}
{{range $i, $v := 2}}{{end}}
{{$x := 1}}{{if 1}}{{$x = 2}}{{$x := 3}}{{$x}}{{end}}{{$x}}
{{if 1}}{{$x := 1}}{{end}}{{$x}}
{{$y = 1}}
{{define "t"}}{{if .}}{{template "t" slice . 1}}{{index . 0}}{{end}}{{end}}{{template "t" .list}}
{{block "b" .n}}{{.}}{{$}}{{end}}{{template "b"}}
{{block "b" .}} {{end}}{{define "b"}}later{{end}}{{define "b"}}{{end}}
{{define "a"}}1{{end}}{{define "a"}}2{{end}}
{{$x := 1}}{{define "a"}}{{$x}}{{end}}
{{range 1}}{{block "b" .}}{{break}}{{end}}{{end}}
{{if 1}}{{define "a"}}{{end}}{{end}}
{{template "absent"}}
{{or 1 (index .none 5)}} {{and 0 (index .none 5)}} {{0 | or "" | and 1}}
{{0x_1F}} {{0o17}} {{017}} {{0b11}} {{1_000}} {{+1}} {{1e3}} {{.5}} {{1.}} {{0x1.8p1}} {{1_0.2_5}} {{2i}} {{1-2.5i}}
{{9223372036854775807}} {{-9223372036854775808}} {{1e100}} {{-0.0}} {{0.00001}}
{{'a'}} {{'\n'}} {{'\''}} {{'😀'}} {{'\xff'}} {{'\u00e9'}} {{'\101'}}
{{"\a\b\f\v\x41\101\u00e9\U0001F600\xc3\xa9\"\\"}} {{printf "%q" "\xff"}} {{len "\xffé"}}
{{"\'"}}
{{"\ud800"}}
{{len .s}} {{index .s 1}} {{slice .s 0 2}}{{slice .s 2 4}} {{slice .s 0 2 | printf "%q %[1]x"}}
{{html .s .null}} {{js .s "=\x01\x7f\u2028\U000e0001"}} {{urlquery .s "~-_.!*()+"}}
{{printf "%[2]d %[1]*d %.*f %[9]d %!" 3 4 2.5}} {{printf "%d" 1 nil "a"}}
{{printf "%.0f %.0f %.2f %.120f %.1x" 0.5 2.5 1.005 0.1 1.03125}}
`),
    "{{`a\r\n\\b`}} {{\nprint\r\n1\t2\n}}\n{{- 1 -}}\r\n",
  ])("%s", agree);

  const atom = oneOf(String.raw`0 1 2 -7 65 0x1F600 0.0 2.5 -1e-7 1e21 1+2i "" "a" "é\t\xff" true false nil
    .s .empty .n .zero .yes .null .list .none .map .map.a $.map.Z`);

  it("calls of built-in functions", async () => {
    const name = oneOf("and or not len index eq ne lt le gt ge print println html js urlquery call");
    const call = fc.tuple(name, glued(atom, 3, " ")).map((parts) => parts.join(" "));
    await agreeOn(
      fc
        .tuple(atom, call, fc.boolean())
        .map(([first, rest, piped]) => `{{${piped ? `${first} | ` : ""}${rest}}}`),
      1500,
    );
  });

  it("slices", async () => {
    const indexes = glued(oneOf("-1 0 1 2 3 4 99 1.0"), 4, " ");
    await agreeOn(fc.tuple(atom, indexes).map(([item, rest]) => `{{slice ${item} ${rest}}}`));
  });

  const directive = (verbs: string): fc.Arbitrary<string> =>
    fc
      .tuple(
        glued(fc.constantFrom(..."+-# 0"), 3),
        fc.constantFrom("", "1", "8", "30"),
        fc.constantFrom("", "", ".", ".1", ".3", ".14", ".25"),
        fc.constantFrom(...verbs),
      )
      .map((parts) => `%${parts.join("")}`);

  it("printf with every verb and flag", async () => {
    const cases = fc.tuple(directive("vvvTtbcdoOqxXUeEfFgGswz%"), atom);
    await agreeOn(
      cases.map(([format, value]) => `{{printf "${format}" ${value}}}`),
      1500,
    );
  });

  it("printf of floats", async () => {
    const halves = fc.integer({ min: -99_999, max: 99_999 }).map((count) => count / 32);
    const float = fc.oneof(fc.double({ noNaN: true, noDefaultInfinity: true }), halves);
    const cases = fc.tuple(directive("vbeEfgGxX"), float);
    await agreeOn(cases.map(([format, value]) => `{{printf "${format}" ${value.toExponential()}}}`));
  });

  it("malformed formats", async () => {
    const format = glued(oneOf("% % % [1] [2] [0] [ ] * . 3 - d s é"), 7);
    const args = glued(oneOf('2 -4 "a" nil 1.5'), 3, " ");
    await agreeOn(fc.tuple(format, args).map(([text, rest]) => `{{printf "${text}" ${rest}}}`));
  });

  it("numbers, well-formed or not", async () => {
    await agreeOn(glued(oneOf("0 1 1 7 9 0x 0b 0o _ . e p + f i"), 5).map((text) => `{{${text}}}`));
  });

  it("a jumble of tokens", async () => {
    const token = fc.oneof(
      fc.constant(" "),
      oneOf(`. .n .map .a $ $x := = , | ( ) 1 "a" 'a' nil print not - }} {{`),
    );
    await agreeOn(
      glued(token, 7).map((text) => `{{$x := 1}} {{${text}}} `),
      1000,
    );
  });

  it("nested control structures", async () => {
    const value = oneOf(". $ $x 0 3 $.list $.none $.map $.null $.no");
    const { body } = fc.letrec<{ body: string; block: string }>((tie) => ({
      body: glued(
        fc.oneof(
          { maxDepth: 3 },
          fc.constantFrom(" a\n", "{{- $x -}}", "{{.}}", "{{$x = .}}", "{{$x := 7}}"),
          fc.constantFrom(" b", "{{if not .}}{{break}}{{end}}", "{{with .}}{{continue}}{{end}}"),
          tie("block"),
        ),
        3,
      ),
      block: fc
        .tuple(
          oneOf("if with range"),
          fc.constantFrom("", "$x := ", "$x = "),
          value,
          tie("body"),
          tie("body"),
        )
        .map(
          ([word, set, of, then, otherwise]) => `{{${word} ${set}${of}}}${then}{{else}}${otherwise}{{end}}`,
        ),
    }));
    await agreeOn(
      body.map((text) => `{{$x := 1}}{{range 2}}${text}{{end}}{{$x}}`),
      500,
    );
  });
});

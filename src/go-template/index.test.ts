import { describe, expect, it, onTestFinished, vi } from "vitest";
import {
  type Functions,
  Missing,
  type OutputOrigin,
  parseTemplate,
  Struct,
  TemplateError,
  TypedMap,
} from "./index.js";

const functions: Functions = {
  upper: { arity: 1, call: ([text]) => String(text).toUpperCase() },
  fail: {
    arity: [0, 1],
    call: () => {
      throw new Error("it broke");
    },
  },
};

const service = (port: bigint): Struct =>
  new Struct(
    { Name: "api", Port: port, Tags: ["a", "b"] },
    { name: "Service", methods: { Offset: { arity: 1, call: ([by]) => port + BigInt(String(by)) } } },
  );

const data = new Struct({
  Env: new TypedMap("", [["SET", "yes"]]),
  Service: service(80n),
  Minute: new Struct({ Seconds: 60n }),
  Hour: new Struct({ Seconds: 3600n }),
  Timeout: new Struct({ Seconds: 60n }, { string: () => "1m0s" }),
  Upper: functions.upper ?? null,
});

function render(text: string): string {
  return parseTemplate("file", text, functions).render(data, { onMissingKey: (key) => new Missing(key) });
}

describe("structs and functions", () => {
  it.each([
    ["{{.Service}}", "{api 80 [a b]}"],
    ['{{printf "%+v %[1]T" .Service}}', "{Name:api Port:80 Tags:[a b]} Service"],
    ['{{.Timeout}} {{printf "%q %[1]d" .Timeout}}', '1m0s "1m0s" {60}'],
    ["{{.Service.Offset 1}} {{2 | .Service.Offset}}", "81 82"],
    ["{{eq .Timeout .Minute}} {{eq .Timeout .Hour}} {{eq .Service .Timeout}}", "true false false"],
    ['{{.Service.Name | upper}} {{call .Upper "x"}} {{if .Upper}}set{{end}}', "API X set"],
  ])("%s gives %s", (text, output) => expect(render(text)).toBe(output));

  it("lets a function replace a built-in one", () => {
    expect(parseTemplate("file", "{{or 1 2}}", { or: { arity: 2, call: () => "mine" } }).render(null)).toBe(
      "mine",
    );
  });

  it.each(["constructor", "__proto__", "toString", "length", "size", "fields", "call"])(
    "cannot reach %s",
    (name) => {
      for (const receiver of [".Service", ".Service.Tags", ".Service.Name", ".Upper"]) {
        expect(() => render(`{{${receiver}.${name}}}`)).toThrow(`can't evaluate field ${name}`);
      }
      expect(render(`{{if .Env.${name}}}found{{end}}{{index .Env "${name}"}}`)).toBe("");
      expect(() => render(`{{template "${name}"}}`)).toThrow("not defined");
      expect(() => render(`{{${name}}}`)).toThrow(/not defined|wrong number/);
    },
  );
});

it("gives an absent key no value by default", () => {
  const template = parseTemplate("file", "{{.a}} {{.a.b}} {{print .a}} {{if .a}}set{{end}}");
  expect(template.render(new Map())).toBe("<no value> <no value> <nil> ");
});

describe("a missing value", () => {
  it.each([
    ["{{if .Env.X}}a{{else}}b{{end}}{{with .Env.X}}a{{end}}{{range .Env.X}}a{{end}}", "b"],
    ['{{or .Env.X "default"}} {{not .Env.X}} {{if and .Env.SET .Env.X}}both{{end}}', "default true "],
    ['{{eq .Env.X ""}} {{ne "a" .Env.X}} {{len .Env.X}}', "true true 0"],
    ['{{$x := .Env.X}}[{{index .Env "X"}}]', "[]"],
  ])("can be tested: %s", (text, output) => expect(render(text)).toBe(output));

  it.each([
    ".Env.X",
    "print .Env.X",
    '.Env.X | printf "%q"',
    "js .Env.X",
    "upper .Env.X",
    "or .Env.Y .Env.X",
  ])("cannot be printed: %s", (action) => expect(() => render(`{{${action}}}`)).toThrow("X is not set"));
});

it("passes each piece of output through onOutput, with its origin", () => {
  const origins: OutputOrigin[] = [];
  const output = parseTemplate("file", "a\n {{1 -}}\nb{{$x := 2}}").render(null, {
    onOutput: (text, origin) => {
      origins.push(origin);
      return `<${text}>`;
    },
  });
  expect(output).toBe("<a\n ><1><b>");
  expect(origins).toEqual([
    { kind: "text", line: 1, column: 1, offset: 0 },
    { kind: "action", line: 2, column: 2, offset: 3 },
    { kind: "text", line: 3, column: 1, offset: 11 },
  ]);
});

describe("errors", () => {
  it.each([
    ["a\n  {{ nope }}", 2, 6, 'function "nope" not defined'],
    ["\r\n\r\n{{if 1}}\n", 3, 1, "{{if}} has no {{end}}"],
    ["a {{ .Env", 1, 3, "unclosed action"],
    ["{{ .Env.A-B }}", 1, 10, 'unexpected "-" in action'],
    ["{{9223372036854775808}}", 1, 3, "9223372036854775808 overflows int"],
    ["\n{{ .Service.Nmae }}", 2, 4, "can't evaluate field Nmae in type Service"],
    ["{{ print (fail) }}", 1, 11, "error calling fail: it broke"],
    ["{{ 1 | upper 2 }}", 1, 8, "error calling upper: wrong number of args: want 1, got 2"],
    ["{{ eq 1 1.0 }}", 1, 4, "error calling eq: incompatible types for comparison: int and float64"],
  ])("%j is reported at %i:%i", (text, line, column, reason) => {
    expect(() => render(text)).toThrow(TemplateError);
    expect(() => render(text)).toThrow(
      expect.objectContaining({
        file: "file",
        line,
        column,
        reason,
        message: `file:${line}:${column}: ${reason}`,
      }),
    );
  });
});

describe("limits", () => {
  /** Stops the clock, so that the machine's load does not decide which limit is met. */
  function stopClock(): void {
    vi.useFakeTimers({ toFake: ["performance"] });
    onTestFinished(() => void vi.useRealTimers());
  }

  it("bound the time", () => {
    stopClock();
    const slow = { arity: 0, call: () => Boolean(vi.advanceTimersByTime(100)) };
    expect(() => parseTemplate("file", "{{range 1000}}{{slow}}{{end}}", { slow }).render(null)).toThrow(
      "more than 5 seconds",
    );
  });

  const deepCall = `${"print (".repeat(190)}1${")".repeat(190)}`;

  it.each([
    ["blocks", "{{if 1}}".repeat(50_000), "nested more than 200 deep"],
    ["parentheses", `{{${"(".repeat(50_000)}`, "nested more than 200 deep"],
    [
      "recursion",
      `{{define "t"}}{{${deepCall}}}{{template "t"}}{{end}}{{template "t"}}`,
      "more than 1000 deep",
    ],
    ["steps", "{{range 9223372036854775807}}{{end}}", "more than 10000000 steps"],
    ["output", '{{$x := printf "%999999d" 1}}{{range 99}}{{$x}}{{end}}', "output is longer than"],
    ["a growing string", '{{$x := "a"}}{{range 99}}{{$x = print $x $x}}{{end}}', "output is longer than"],
    ["a width", '{{printf "%9999999999d" 1}}', "width or precision is above 1000000"],
    ["a precision", '{{printf "%.*f" 9999999999 1.0}}', "width or precision is above 1000000"],
    ["many widths", `{{printf "${"%999999[1]d".repeat(999)}" 1}}`, "output is longer than"],
  ])("bound %s", (_name, text, reason) => {
    stopClock();
    expect(() => render(text)).toThrow(reason);
  });

  it("do not count a long chain or a long file as nesting", () => {
    expect(render(`{{if 0}}${"{{else if 0}}".repeat(5_000)}{{else}}last{{end}}`)).toBe("last");
    expect(render(`{{1${" | print".repeat(5_000)}}}`)).toBe("1");
    expect(render("{{$x := 1}}{{$x}}".repeat(20_000))).toBe("1".repeat(20_000));
  });
});

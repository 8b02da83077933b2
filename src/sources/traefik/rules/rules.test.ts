import { expect, test } from "vitest";
import { compileRegex } from "../../../util/regex.js";
import { hostSuffixOf } from "./expressions.js";
import { parseHttpRule, type RuleVersion } from "./http.js";
import { parseTcpRule } from "./tcp.js";

const testOf = (rule: string, version?: RuleVersion) => parseHttpRule(rule, version).test;
const host = (name) => ({ kind: "host", name });
const path = (text) => ({ kind: "path", text });
const all = (...of) => ({ kind: "all", of });
const any = (...of) => ({ kind: "any", of });
const not = (of) => ({ kind: "not", of });

test.each([
  ["Host(`A.Example.com.`)", host("a.example.com")],
  ["Host(`bücher.example`)", host("xn--bcher-kva.example")],
  ["Host(`0:0::1`)", host("[::1]")],
  ["Host(`*.example.com`)", { kind: "host_suffix", suffix: ".example.com", oneLabel: true }],
  ["Host(`*`)", all()],
  ["HostRegexp(`^a\\.example\\.com$`)", host("a.example.com")],
  ["HostRegexp(`a{2}\\.b$`)", { kind: "host_regex", regex: "a{2}\\.b$", suffix: ".b" }],
  ["Host(`a`) || Host(`b`) && !Path(`/c`)", any(host("a"), all(host("b"), not(path("/c"))))],
  ["!(host(`a`)||HOST(`b`,))&& /* why */ Path(`/`) // end", all(not(any(host("a"), host("b"))), path("/"))],
  [String.raw`Path("/\x61\142\u0063\U00000064\xc3\xa9\"\\")`, path('/abcdé"\\')],
  ["Path(`/a\\n`)", path("/a\\n")],
  ["Method(`get`)", { kind: "exact_method", anyOf: ["GET"] }],
  ["Header(`X-A`, `b`)", { kind: "header", key: "x-a", value: "b" }],
  ["HeaderRegexp(`X-A`, `b+`)", { kind: "header", key: "x-a", regex: "b+" }],
  ["Query(`a`)", { kind: "query", key: "a", value: "" }],
  ["Query(`a`, `b=c`)", { kind: "query", key: "a", value: "b=c" }],
  ["QueryRegexp(`a`, `^b`)", { kind: "query", key: "a", regex: "^b" }],
  ["ClientIP(`10.0.0.0/8`, `::1`)", { kind: "client", ranges: ["10.0.0.0/8", "::1/128"] }],
  ["HostHeader(`a`, `b`)", any(host("a"), host("b"))],
  ["Query(`a=1`, `b=`)", all({ kind: "query", key: "a", value: "1" }, { kind: "query", key: "b" })],
  [
    "Headers(`a`, `1`, `b`, `2`)",
    all({ kind: "header", key: "a", value: "1" }, { kind: "header", key: "b", value: "2" }),
  ],
  [
    "HostRegexp(`{sub}.example.com`)",
    { kind: "host_regex", regex: "(?i)^(?:[^.]+)\\.example\\.com$", suffix: ".example.com" },
  ],
  [
    "Path(`/a.b/{id:[0-9]{2}|x}`)",
    all({ kind: "path_prefix", text: "/a.b/" }, { kind: "path_regex", regex: "^/a\\.b/(?:[0-9]{2}|x)$" }),
  ],
])("reads %s", (rule, expected) => {
  expect(testOf(rule)).toEqual(expected);
});

test("lets rulesyntax decide, and else the rest of the rule", () => {
  expect(testOf("Path(`/{id}`)", "v3")).toEqual(path("/{id}"));
  expect(testOf("Query(`a=b`)", "v3")).toEqual({ kind: "query", key: "a=b", value: "" });
  expect(testOf("Query(`a`, `b`)", "v2")).toEqual({ kind: "query", key: "a", value: "b" });
  expect(testOf("HostRegexp(`a.b`)", "v2")).toEqual(host("a.b"));
  expect(testOf("HostRegexp(`a.b`)")).toEqual({ kind: "host_regex", regex: "a.b" });
  expect(testOf("HostRegexp(`a.b`) || HostHeader(`c`)")).toEqual(any(host("a.b"), host("c")));
  expect(() => testOf("Host(`a`, `b`)", "v3")).toThrow(
    "character 11 of the rule: in version 3, Host takes one",
  );
  expect(() => testOf("PathRegexp(`a`)", "v2")).toThrow("no matcher of the syntax v2");
});

test("serves the rest of a rule with a host that no request has", () => {
  const { test, warnings } = parseHttpRule("Host(`a:8080`) || Host(`b`)");
  expect(test).toEqual(any(any(), host("b")));
  expect(warnings).toEqual([expect.stringContaining("character 6 of the rule: this host never matches")]);
});

test.each([
  ["", "1 of the rule: expected a matcher"],
  ["Host:example.com", "5 of the rule: this is the syntax of Traefik 1"],
  ["Host('a')", "6 of the rule: single quotes"],
  ["Host(`a)", "6 of the rule: this backtick is not closed"],
  ['Host("a\n")', "6 of the rule: this quote is not closed"],
  ["Host()", "6 of the rule: expected a value"],
  ["Host(``)", "6 of the rule: a value must not be empty"],
  ["Host(`a`) & Path(`/`)", '11 of the rule: expected "&&" or "||"'],
  ["(Host(`a`)", '11 of the rule: expected "&&", "||" or ")"'],
  ["Host(`a`))", "10 of the rule: this"],
  ["PathPrefx(`/`)", "did you mean PathPrefix?"],
  ["constructor(`/`)", "is no matcher"],
  ["HostSNI(`a`)", "it is for TCP routers"],
  ["Path(`a`)", 'must start with "/"'],
  ["Path(`/{a:b`)", "not balanced"],
  ["Header(`a`)", "needs a value"],
  ["Header(`TE`, `a`)", "belongs to the connection"],
  ["ClientIP(`10.0.0.0/33`)", "needs an IP address"],
  ['PathRegexp("\\.png")', "13 of the rule: unknown escape"],
  ['Path("/\\ud800")', "names no character"],
  ["PathRegexp(`(?=a)`)", "no RE2 expression"],
  ["HostRegexp(`ü`)", "Punycode"],
  [`Path(\`/${"a".repeat(17_000)}\`)`, "longer than 16384"],
  [`${"!(".repeat(2000)}Host(\`a\`)`, "nested more than 32 deep"],
  [`Host(${"`a`,".repeat(513)})`, "more than 512 values"],
  [`PathRegexp(\`${"a".repeat(1001)}\`)`, "longer than 1000"],
  [`PathRegexp(\`(${"a".repeat(20)}){1000}\`)`, "repeats written out"],
  [Array(11).fill("PathRegexp(`a{1000}`)").join("||"), "repeats written out"],
])("refuses a bad rule (%#)", (rule, message) => {
  expect(() => testOf(rule)).toThrow(message);
});

test.each([
  ["^.+\\.example\\.com$", ".example.com"],
  ["(?i)(a|b)[.]Example\\.com\\z", ".example.com"],
  ["a\\.?b\\.com$", ".com"],
  ["\\x41b\\.com$", ".com"],
  ["^.+\\.example\\.com", undefined],
  ["a|b\\.example\\.com$", undefined],
  ["[(]|b\\.example\\.com$", undefined],
  ["\\.example.com$", undefined],
  ["\\.example\\.(com|org)$", undefined],
  ["\\.example\\.com?$", undefined],
  ["\\.example\\.com\\$", undefined],
  ["\\Q\\.com$", undefined],
  ["\\\\.com$", undefined],
])("finds what the matches of %s end in", (regex, suffix) => {
  expect(() => compileRegex(regex)).not.toThrow();
  expect(hostSuffixOf(regex)).toBe(suffix);
});

test("reads the rules of TCP routers", () => {
  expect(parseTcpRule("HostSNI(`*`)")).toEqual({});
  expect(parseTcpRule("HostSNI(`A`, `b`) || HostSNIRegexp(`^.+\\.c\\.d$`)")).toEqual({
    names: ["a", "b", "*.c.d"],
  });
  expect(parseTcpRule("HostSNI(`*.a`) && (ClientIP(`::1`) || ClientIP(`10.0.0.1`))")).toEqual({
    names: ["*.a"],
    clients: ["::1/128", "10.0.0.1/32"],
  });
  for (const rule of ["!ClientIP(`::1`)", "HostSNI(`a`) || ClientIP(`::1`)", "ALPN(`h2`)", "Host(`a`)"])
    expect(() => parseTcpRule(rule)).toThrow("not supported");
});

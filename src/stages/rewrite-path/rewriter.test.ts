import { expect, test } from "vitest";
import { resolveDotSegments } from "../../gateway/routing/target.js";
import type { RewritePathOptions } from "./index.js";
import { compileRewriter } from "./rewriter.js";

const strip = (...prefixes: string[]) => ({ kind: "strip", prefixes }) as const;
const regex = (regex: string, replacement: string) =>
  ({ kind: "replace_regex", regex, replacement }) as const;

function rewritten(options: RewritePathOptions, target: string) {
  const result = compileRewriter(options)(target);
  return "fault" in result ? 400 : result.target;
}

test.for<[RewritePathOptions, string, string | number]>([
  [strip("/x", "/api", "/api/v1"), "/api/v1/a?b=/api", "/v1/a?b=/api"],
  [strip("/api"), "/api?a", "/?a"],
  [strip("/api"), "/apiary", "/ary"],
  [strip("/api"), "/other//a", "/other//a"],
  [strip("/api"), "/%61pi/a%2Fb%20", "/a%2Fb%20"],
  [strip("/ü"), "/%C3%BC/a", "/a"],
  [strip("/api"), "/api//example.com", "/example.com"],
  [strip("/api"), "/api%2Fa", "/a"],
  [strip("/api"), "/api\\example.com", "/%5Cexample.com"],
  [strip("/api"), "/api../a", 400],
  [strip("/api"), "/api%2e%2E%2fa", 400],
  [strip("/api"), "/api..;/a", 400],
  [{ ...strip("/a/b"), mergesSlashes: true }, "/a//b/c", "/c"],
  [{ kind: "strip_regex", regexes: ["b", "/a/\\d+/"] }, "/a/12/b%2Fc", "/b%2Fc"],
  [{ kind: "prepend", prefix: "v 1%?" }, "/a%2F?q", "/v%201%25%3F/a%2F?q"],
  [{ kind: "replace", path: "/n%2F?\r\n" }, "/a?q", "/n%2F%3F%0D%0A?q"],
  [regex("^/f/(?P<n>[^/]*)(.*)", `/g/\${n}/$1x/$$/$/$9$2`), "/f/a%20b/c?q", "/g/a%20b//$/$//c?q"],
  [regex("x*", "-"), "/axxb", "/-/-a-b-"],
  [regex("^/(a)|(b)", "/$2$1"), "/a", "/a"],
  [regex("^/f(.*)", "/in/$1"), "/f../a", 400],
  [regex("a", "b"), `/${"a".repeat(300)}`, 400],
  [regex(".+", "$0".repeat(100)), `/${"a".repeat(1000)}`, 400],
])("%j turns %s into %s", ([options, target, expected]) => {
  expect(rewritten(options, target)).toBe(expected);
});

test("no path of a client's becomes a dot segment, a host, or more than a line", () => {
  const pieces = ["/", "/", ".", "..", "%2e", "%2F", "\\", "%5c", "a", ";", "%", "%0d", "\xe9", "?"];
  const changes = [
    strip("/a"),
    strip("/a/"),
    regex("a", ""),
    regex("^/a(.*)", "$1"),
    regex("^/(.)(.*)", "/$2/$1"),
  ];
  const rewriters = changes.map(compileRewriter);
  let seed = 16;
  const piece = () => {
    seed = (seed * 48_271) % 2_147_483_647;
    return pieces[seed % pieces.length];
  };
  let passed = 0;
  for (let round = 0; round < 2000; round++) {
    const target = resolveDotSegments(`/a${Array.from({ length: round % 6 }, piece).join("")}`);
    for (const result of target === undefined ? [] : rewriters.map((rewrite) => rewrite(target))) {
      if ("fault" in result || result.target === target) continue;
      passed++;
      expect(result.target).toMatch(/^\/(?![/\\])[^\r\n ]*$/);
      expect(resolveDotSegments(result.target)).toBe(result.target);
    }
  }
  expect(passed).toBeGreaterThan(5000);
});

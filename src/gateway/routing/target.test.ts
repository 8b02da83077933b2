import fc from "fast-check";
import { expect, test } from "vitest";
import { resolveDotSegments } from "./target.js";

test.each([
  ["/pub/../private", "/private"],
  ["/pub/%2e%2E/private", "/private"],
  ["/pub/.%2e/a/./b/%2e", "/a/b/"],
  ["/../../a", "/a"],
  ["/a/..", "/"],
  ["/a//../b%2Fc?x=/../#", "/a/b%2Fc?x=/../#"],
])("resolves %s", (target, expected) => {
  expect(resolveDotSegments(target)).toBe(expected);
});

test.each(["*", "/a%2Fb", "/x//y", "/.well-known/a..b/.../..c/d..", "/a;b/%252e%252e", "/a?..%2f"])(
  "keeps %s",
  (target) => {
    expect(resolveDotSegments(target)).toBe(target);
  },
);

test.each([
  "..%2f",
  "%2e%2e%5c",
  "..\\",
  "..;",
  "..;a=b/",
  "a%2F..",
  "a\\.%2E/",
  "..%00",
  "..%20/",
  "..#",
  "a#",
])("refuses /pub/%s", (piece) => {
  expect(resolveDotSegments(`/pub/${piece}`)).toBeUndefined();
});

test("what it lets through stays under any base path, also in a backend that decodes first", () => {
  const piece = fc.constantFrom(
    "/",
    "/",
    ".",
    "..",
    "%2e",
    "%2f",
    "%5C",
    "\\",
    ";",
    "a",
    "%09",
    "%3f",
    "%23",
  );
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 10 }), (pieces) => {
      const resolved = resolveDotSegments(`/${pieces.join("")}`) ?? "/";
      const lenient = decodeURIComponent(resolved)
        .replace(/;[^/]*/g, "")
        .replaceAll("\t", "%09");
      expect(new URL(`http://backend/base${lenient}`).pathname).toMatch(/^\/base\//);
      expect(resolveDotSegments(resolved)).toBe(resolved);
    }),
    { seed: 1, numRuns: 5000 },
  );
});

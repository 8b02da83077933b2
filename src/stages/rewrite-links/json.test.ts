import fc from "fast-check";
import { expect, test } from "vitest";
import { rewriteInAnyPieces } from "../../../test/support/rewriter.js";
import { JsonRewriter, mayHoldJsonLinks } from "./json.js";
import type { LinkMap } from "./links.js";

const map: LinkMap = (link) => (link === "/gone" ? null : link.startsWith("/") ? `/app${link}` : link);

const rewriteJson = (text: string, mapLink: LinkMap) =>
  rewriteInAnyPieces(text, () => new JsonRewriter(mapLink));

test.each([
  [
    '{ "n": 12345678901234567890, "x":1.0E+2,\r\n"href" : "/a" }',
    '{ "n": 12345678901234567890, "x":1.0E+2,\r\n"href" : "/app/a" }',
  ],
  ['{"href":"\\/a\\/\\u00e9\\ud83d\\ude00\\u0026"}', '{"href":"\\/app\\/a\\/\\u00e9\\ud83d\\ude00\\u0026"}'],
  ['\xef\xbb\xbf[{"hr\\u0065f":"/\xff"}]', '\xef\xbb\xbf[{"hr\\u0065f":"/app/\xff"}]'],
  ['{"href":"/gone", "a":1}', '{"a":1}'],
  [
    '{"_links":{"a":{"href":"/gone"},"b":[{"href":"/gone"},{"href":"/x"}]}}',
    '{"_links":{"b":[{"href":"/app/x"}]}}',
  ],
  ['{"links":[{"x":{"href":"/x"},"href":"/gone"}, {"href":"/gone"}]}', '{"links":[]}'],
])("rewrites %s", (text, expected) => {
  expect(mayHoldJsonLinks(Buffer.from(text, "latin1"))).toBe(true);
  expect(rewriteJson(text, map)).toBe(expected);
});

test.each([
  '{"a":"{\\"href\\":\\"/x\\"}","b":["href","/x"],"href":7,"xhref":"/x"}',
  '{"href":"/x"',
  '{"href":"/x",}',
  '{"href":"/x"}\n{"href":"/y"}',
  "",
])("leaves %s alone", (text) => {
  expect(rewriteJson(text, map)).toBeUndefined();
});

test("neither depth nor a long string exhausts the stack", () => {
  const wrap = (inner: string): string =>
    `${"[".repeat(500_000)}"${"\\n".repeat(500_000)}",${inner}${"]".repeat(500_000)}`;
  expect(rewriteJson(wrap('{"href":"/x"}'), map) === wrap('{"href":"/app/x"}')).toBe(true);
});

const { value: documents } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 5 },
    fc.oneof(fc.constantFrom("/gone", "/gone", "/x", '/"\\', "x", null, true), fc.integer()),
    fc.array(tie("value"), { maxLength: 3 }),
    fc.dictionary(fc.constantFrom("href", "links", "_links", "a"), tie("value"), { maxKeys: 3 }),
    fc.record({ href: fc.constantFrom("/gone", "/x"), links: tie("value") }),
  ),
}));

/** The same rules on a parsed document. */
function model(value: unknown, holdsEntries = false): unknown {
  if (typeof value !== "object" || value === null) return value;
  const kept = Object.entries(value).flatMap(([name, child]): [string, unknown][] => {
    if (name === "href" && typeof child === "string") return map(child) === null ? [] : [[name, map(child)]];
    if (holdsEntries && child?.href === "/gone") return [];
    const group = holdsEntries && !Array.isArray(value) && Array.isArray(child);
    return [[name, model(child, group || name === "links" || name === "_links")]];
  });
  return Array.isArray(value) ? kept.map(([, child]) => child) : Object.fromEntries(kept);
}

test("agrees with rewriting the parsed document", () => {
  fc.assert(
    fc.property(documents, fc.nat(2), (document, indent) => {
      const text = JSON.stringify(document, null, indent);
      expect(JSON.stringify(JSON.parse(rewriteJson(text, map) ?? text))).toBe(
        JSON.stringify(model(document)),
      );
    }),
    { seed: 3, numRuns: 2000 },
  );
});

test("accepts exactly what JSON.parse accepts", () => {
  const parses = (text: string): boolean => {
    try {
      return JSON.parse(text) !== undefined;
    } catch {
      return false;
    }
  };
  const noise = fc.constantFrom("", ...'{}[],:"\\0-.e \n\x01');
  fc.assert(
    fc.property(documents, fc.nat(), fc.nat(1), noise, (document, position, removed, inserted) => {
      const good = JSON.stringify(document);
      const at = position % good.length;
      const text = `[{"href":"/x"},${good.slice(0, at)}${inserted}${good.slice(at + removed)}]`;
      expect(rewriteJson(text, map) !== undefined).toBe(parses(text));
    }),
    { seed: 4, numRuns: 3000 },
  );
});

test("maps the links within an entry that is too long to be held", () => {
  const wrap = (link: string): string => `{"links":[{"a":[${`{"href":"${link}"},`.repeat(50_000)}1]}]}`;
  expect(rewriteJson(wrap("/x"), map) === wrap("/app/x")).toBe(true);
});

import fc from "fast-check";
import { expect, test } from "vitest";
import { Route } from "../../gateway/routing/route.js";
import { applicationSchema } from "../config.js";
import { rewriteAtOnce } from "./body.js";
import { JsonRewriter } from "./json.js";
import { Links } from "./links.js";
import { rewritePlainJson } from "./plain-json.js";

function linksOf([routing, backend, client]: readonly object[]) {
  const application = applicationSchema.parse({ routing, backend: { url: "http://b:81", ...backend } });
  const route = new Route({ name: "app", application } as Route["entry"]);
  return new Links(route, (authority) => authority === "b:81", "https", {
    host: "pub",
    prefix: "",
    ...client,
  });
}

const APP = { path: "/app" };
const setUp = fc.constantFrom(
  [APP, {}, {}],
  [APP, { url: "http://b:81/v1/" }, { prefix: "/edge" }],
  [APP, { url: undefined, urls: ["http://b:81/v1", "http://b:81/v1/app"] }, {}],
  [APP, { knows_prefix: true }, {}],
  [APP, { preserve_host: true }, {}],
  [APP, {}, { host: "" }],
  [{ ...APP, strip_prefix: false }, {}, {}],
  [{ host: "pub" }, {}, {}],
  [{ patterns: { "/things/:id": "/v1/:id" } }, {}, {}],
);

const piece = fc.constantFrom(
  ...'/ /v1 /v1 /app /x /. /.. /%2e /%41 x . ? ?a=/.. # {?page} é \\ "'.split(" "),
);
const origin = fc.constantFrom(
  "",
  "",
  "http://b:81",
  "http://b:81",
  "ws://b:81",
  "//b:81",
  "http://pub",
  "http://b:811",
);
const link = fc.tuple(origin, fc.array(piece, { maxLength: 4 })).map((parts) => parts.flat().join(""));
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(link, fc.constantFrom(0, -1.5, 1e21, 1e-7, true, false, null)),
    fc.array(fc.record({ href: link }), { maxLength: 6 }),
    fc.dictionary(fc.constantFrom("href", "links", "hrefs", ""), tie("value")),
    fc.array(tie("value"), { maxLength: 3 }),
  ),
}));
const document = fc
  .tuple(value, fc.constantFrom(0, 1))
  .map(([data, indent]) => JSON.stringify(data, null, indent));

const damaged = fc
  .tuple(document, fc.nat(), fc.constantFrom(...'{}[],:"\\0-.eu \n', ""), fc.nat(1))
  .map(([text, place, put, cut]) => {
    const at = place % (text.length + 1);
    return text.slice(0, at) + put + text.slice(at + cut);
  });

test.each([
  ["valid", document],
  ["damaged", damaged],
])("wherever it takes a %s document, its result is that of the general rewriter", (_kind, texts) => {
  let changed = 0;
  fc.assert(
    fc.property(setUp, texts, (parts, text) => {
      const bytes = Buffer.from(text);
      const quick = rewritePlainJson(bytes, linksOf(parts));
      if (!quick) return;
      const links = linksOf(parts);
      const general = rewriteAtOnce(bytes, new JsonRewriter((each) => links.map(each)));
      expect(quick.toString()).toBe((general ?? bytes).toString());
      expect(quick === bytes).toBe(general === undefined);
      if (general) changed++;
    }),
    { seed: 12, numRuns: 2000 },
  );
  expect(changed).toBeGreaterThan(100);
});

test("a result that outgrows its buffer is left to the general rewriter", () => {
  const links = linksOf([APP, {}, { host: "h".repeat(200) }]);
  const many = (count: number) => Buffer.from(JSON.stringify(Array(count).fill({ href: "/x" })));
  expect(rewritePlainJson(many(100), links)?.length).toBeGreaterThan(100 * 200);
  expect(rewritePlainJson(many(1000), links)).toBeUndefined();
});

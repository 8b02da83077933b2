import assert from "node:assert/strict";
import { bytes, load } from "../product.js";
import { expand } from "../random.js";

const { applicationSchema } = await load("config/schema.js");
const { BodyStream } = await load("http/body.js");
const { Fields, isFieldValue } = await load("http/fields.js");
const { Route } = await load("gateway/routing/route.js");
const { rewriteDocument } = await load("gateway/rewrite/document.js");
const { rewriteHeaders } = await load("gateway/rewrite/headers.js");
const { rewriteJsonFeed } = await load("gateway/rewrite/json-feed.js");
const { Links } = await load("gateway/rewrite/links.js");

function site(routing, backend, host = "pub:8443") {
  const route = new Route({
    name: "a",
    source: "file",
    application: applicationSchema.parse({ routing, backend }),
  });
  return { route, links: new Links(route, (authority) => authority === "b:80", "https", host) };
}

const PATTERNS = { type: "pattern", patterns: { "/p/:id": "/v1/:id", "/q/:id": "/a?id=:id" } };
const SITES = [
  site({ path: "/app" }, { url: "http://b" }),
  site(PATTERNS, { url: "http://b" }),
  site({ path: "/app" }, { url: "http://b/v1", preserve_host: true }),
  site({ path: "/a'p&p" }, { url: "http://b/v1" }, 'bad"host'),
];
const IDENTITY = { map: (link) => link, mapInPage: (link) => link };

const RULES = {
  start: ["«object»", "«object»\n«array»", "«array»", "«html»«html»", "«header»"],
  link: ["«origin»«path»«tail»"],
  origin: ["", "", "http://b", "//u@B:80", "https://pub:8443", "http://[::1]"],
  path: ["/v1", "/v1/«piece»", "\\/v1\\/«piece»", "/«piece»«path»", "/a?id=«piece»"],
  piece: ["«piece0»", "«piece0»«piece»"],
  piece0:
    String.raw`a app .. %2e %ff \u002f \u00e9 \ud83d\ude00 \ud83d \" \\ \n &amp; &#47; &#xd800; &#x1F600 &sol; é`.split(
      " ",
    ),
  tail: ["", "", "?", "?a=«piece»", "#«piece»", "{?page}"],
  value: ["1", "-1.0E+2", "null", '"«link»"', "«object»", "«object»", "«array»"],
  object: ["{}", "{«members»}", "{ «members»\n}", '{"href":"«link»"}'],
  members: ["«member»", "«member»,«members»", "«member» , «member»"],
  member: [
    '"href":"«link»"',
    '"hr\\u0065f" : "«link»"',
    '"links":«value»',
    '"_links":«object»',
    '"a":«value»',
  ],
  array: ["[]", "[«value»]", "[«object», «object» ,«value»]"],
  html: ["<p>", "<«tag» «attribute»>«html»", "<«tag» «attribute» «attribute»/>«html»", "«mark»«html»"],
  tag: "a a img form svg script style title".split(" "),
  attribute: ['href="«link»"', "SRC = '«link»'", "action=«link»", "x", 'href=" «link» "'],
  mark: "<!-- --> <![CDATA[ ]]> </script> </svg> </style> </title> <? text".split(" "),
  header: ["«link»", '<«link»>; title="<\\"", «header»', "a=b; Path=«path» ; Secure", "a=b;path = «link»"],
};

export const generate = (random) => bytes(random.mutate(expand(RULES, random)));

function isJson(buffer) {
  try {
    JSON.parse(buffer.toString("latin1").replace(/^\xef\xbb\xbf/, ""));
    return true;
  } catch {
    return false;
  }
}

function feed(chunks, links) {
  const body = new BodyStream({ resume() {}, cancel() {} });
  const output = [];
  const sink = { write: (chunk) => output.push(chunk) > 0, end() {}, abort: assert.ifError };
  rewriteJsonFeed(body, (value) => rewriteDocument(value, "json", links)).pipeTo(sink);
  for (const chunk of chunks) body.write(chunk);
  body.end();
  return Buffer.concat(output);
}

function headers(value, { links, route }) {
  const fields = Fields.from({ location: value, link: value, "set-cookie": value });
  rewriteHeaders(fields, links, route);
  return fields.lines.map((line) => line.value);
}

export function check(input, random) {
  const { links, route } = random.pick(SITES);
  const [json, html] = ["json", "html", "xml"].map((format) => {
    assert.equal(rewriteDocument(input, format, IDENTITY), undefined, `the identity changes ${format}`);
    return rewriteDocument(input, format, links);
  });
  if (json) assert.ok(isJson(input) && isJson(json), "JSON is invalid before or after a change");

  const fed = feed([input], links);
  assert.ok(feed(random.split(input), links).equals(fed), "the feed depends on the split");
  assert.ok(feed(random.split(input), IDENTITY).equals(input), "the identity changes a feed");
  if (isJson(input)) assert.ok(fed.equals(json ?? input), "the feed differs from the document");

  const text = input.toString("latin1");
  if (isFieldValue(text)) {
    assert.ok(headers(text, { links, route }).every(isFieldValue), "a header has become invalid");
    const same = headers(text, { links: IDENTITY, route: { cookiePath: (path) => path } });
    assert.deepEqual(same, [text, text, text], "the identity changes a header");
  }
  return Boolean(json ?? html);
}

const [PREFIXED, PATTERNED] = SITES;
const asJson = (text) => rewriteDocument(bytes(text), "json", PATTERNED.links);
const asHtml = (text) => rewriteDocument(bytes(text), "html", PREFIXED.links);
const asFeed = (text) => feed([bytes(text)], PREFIXED.links);
const asHeaders = (text) => headers(text, PREFIXED);

export const shapes = {
  "JSON links": [500, (n) => `[${'{"href":"/v1/a"},'.repeat(n)}1]`, asJson],
  "JSON links to drop": [500, (n) => `{"links":[${'{"href":"/x"}, '.repeat(n)}1]}`, asJson],
  "deep JSON": [500, (n) => `${'{"href":"/x","links":['.repeat(n)}${"]}".repeat(n)}`, asJson],
  "a JSON link of escapes": [2000, (n) => `{"href":"/v1/${"\\u00e9".repeat(n)}"}`, asJson],
  "a link with a long query": [500, (n) => `{"href":"/a?${"x=1&".repeat(n)}id=1"}`, asJson],
  "a link with a long host": [2000, (n) => `{"href":"//${":1".repeat(n)}x/"}`, asJson],
  "a feed of small values": [500, (n) => '{"href":"/a"}\n'.repeat(n), asFeed],
  "HTML links": [500, (n) => '<a class=b href="/a">text</a>'.repeat(n), asHtml],
  "an endless tag": [2000, (n) => `<a ${"b  / ".repeat(n)}${" ".repeat(n)}`, asHtml],
  "comments in a script": [2000, (n) => `<script>${"<!--<script>".repeat(n)}`, asHtml],
  "unfinished references": [2000, (n) => `<a href="/${"&a".repeat(n)}&${"a".repeat(n)}">`, asHtml],
  "a Link header": [200, (n) => '</a>; rel="next", '.repeat(n), asHeaders],
  "unfinished Link and cookie parts": [
    1000,
    (n) => `${"<".repeat(n)};${" ".repeat(n)}"${'\\"'.repeat(n)}`,
    asHeaders,
  ],
};
